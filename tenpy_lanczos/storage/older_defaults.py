"""The defaults under which outputs were made before their headers recorded them."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..parameters.options import OPEN_CHOICES
from ..parameters.physics import by_key

_RELEASED = {"sectors": "fixed", "degenerate": "warn", "thermal": "sum"}


def values_in(physics: Sequence[str]) -> dict[str, str]:
    """What a run used for each of the `OPEN_CHOICES`. Its description leaves out the released defaults."""
    lines = by_key(physics)
    values = {key: lines.get(f"{OPEN_CHOICES[key]}.{key}", value) for key, value in _RELEASED.items()}
    return values | {"method": lines["krylov_params.method"]}


def defaults_of_older_run(physics: Sequence[str], parameters: Mapping[str, Any]) -> dict[str, str]:
    """`Header.defaults` for an output that lacks them, from its description and its parameters."""
    used = values_in(physics)
    given = {key: (parameters.get(block) or {}).get(key) for key, block in OPEN_CHOICES.items()}
    return {key: value or used[key] for key, value in given.items() if value in (None, "auto")}
