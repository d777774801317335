"""The parameters of one run, after all checks that can be made without building the model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from .cleaning import clean
from .nesting import copied
from .options import Settings
from .tenpy_blocks import check_tenpy_blocks

_KEYS_THAT_TAKE_NULL = ("save_every_x_seconds", "max_errors_before_abort")
"""For these top-level keys null is a value, and means "never"."""


@dataclass(frozen=True)
class Parameters:
    """The parameters of one run, or of one point of a ``sequential`` scan.

    An instance from `read` is cleaned and checked, and shares no block with the caller's parameters.
    """

    given: dict[str, Any]
    """All parameters, as the output stores them. TeNPy gets only copies, since it changes what it reads."""
    settings: Settings
    """This package's own blocks of `given`, with their defaults filled in."""

    @classmethod
    def read(cls, options: Mapping[str, Any]) -> "Parameters":
        """Clean and check the user's parameters. `InputError` is raised for the first mistake."""
        given = {key: value for key, value in clean(options).items() if not _asks_for_default(key, value)}
        settings = Settings.read(given)
        check_tenpy_blocks(given)
        ensemble = settings.ground_state_params
        chooses_its_states = ensemble.sectors == "search" or ensemble.temperature
        if "ground_state_filename" in given and chooses_its_states:
            raise InputError(
                "ground_state_params: sectors: search and a temperature choose the states themselves, but "
                "a ground_state_filename or psi is never replaced. Remove one of the two."
            )
        return cls(given, settings)

    @property
    def ground_state_filename(self) -> Any:
        return self.given.get("ground_state_filename")

    @property
    def algorithm_params(self) -> dict[str, Any]:
        """A copy of DMRG's parameters. If they set no bond dimension, they get that of the vectors."""
        params = copied(self.given.get("algorithm_params", {}))
        truncation = params.get("trunc_params") or {}
        vectors_chi = self.settings.krylov_params.trunc_params.chi_max
        if vectors_chi and "chi_max" not in truncation and not params.get("chi_list"):
            params["trunc_params"] = {**truncation, "chi_max": vectors_chi}
        return params


def _asks_for_default(key: str, value: Any) -> bool:
    """Whether this top-level key is null to mean its default. TeNPy would take the null for a value."""
    return value is None and key not in _KEYS_THAT_TAKE_NULL
