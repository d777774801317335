"""The parameters of one run, after all checks that need no model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from .cleaning import Cleaned, clean
from .nesting import copied
from .options import Settings
from .tenpy_blocks import check_tenpy_blocks


@dataclass(frozen=True)
class Parameters:
    given: dict[str, Any]
    """As the output stores them. TeNPy writes into what it reads, and so gets copies."""
    settings: Settings
    """The blocks of this package."""

    @classmethod
    def read(cls, options: Mapping[str, Any]) -> "Parameters":
        cleaned = copied(options) if isinstance(options, Cleaned) else clean(options)
        given = {key: value for key, value in cleaned.items() if not _takes_its_default(key, value)}
        settings = Settings.read(given)
        check_tenpy_blocks(given)
        ensemble = settings.ground_state_params
        if "ground_state_filename" in given and (ensemble.sectors == "search" or ensemble.temperature):
            raise InputError(
                "ground_state_params: sectors: search and a temperature choose the states themselves, but "
                "the one in ground_state_filename is never replaced. Remove one of the two."
            )
        return cls(given, settings)

    @property
    def ground_state_filename(self) -> Any:
        return self.given.get("ground_state_filename")

    @property
    def algorithm_params(self) -> dict[str, Any]:
        """As given; a file that sets only the bond dimension of the vectors means it for DMRG too."""
        params = copied(self.given.get("algorithm_params", {}))
        truncation = params.get("trunc_params") or {}
        vectors_chi = self.settings.krylov_params.trunc_params.chi_max
        if vectors_chi and "chi_max" not in truncation and not params.get("chi_list"):
            params["trunc_params"] = {**truncation, "chi_max": vectors_chi}
        return params


def _takes_its_default(key: str, value: Any) -> bool:
    """TeNPy would take a null for a value. For these few keys it is one."""
    meaningful = ("save_every_x_seconds", "max_errors_before_abort")
    return value is None and key not in meaningful
