"""The mean charges of an output from before they were stored."""

from pathlib import Path

import numpy as np

from .output import read_trusted

_BONDS, _MODULI = "resume_data/psi/singular_values", "resume_data/psi/chinfo/U1_ZN"


def sites_and_moduli(path: Path) -> tuple[int, np.ndarray] | None:
    """The number of sites, and the modulus of each charge, as the output's state has them."""
    found = read_trusted(path, [_BONDS, _MODULI])
    return (len(found[_BONDS]) - 1, found[_MODULI]) if len(found) == 2 else None
