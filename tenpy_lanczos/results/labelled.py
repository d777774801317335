"""A map as a labelled ``Dataset`` of xarray."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray

from ..version import __version__
from .broadening import Shape, Width

if TYPE_CHECKING:
    from .maps import Map


def dataset(whole: "Map", omega: np.ndarray, eta: Width, shape: Shape, elastic: bool) -> xarray.Dataset:
    """Its attributes are numbers and texts, so that netCDF can store them."""
    first = whole.spectra[0]
    axis = "k" if whole.k is not None and len(set(whole.k)) == len(whole.k) else "momentum"
    of_omega, of_S = (
        {"units": form.format(unit)} if (unit := first.run.energy_unit) else {} for form in ("{}", "1/{}")
    )
    curves = {"S": whole.broadened, "error": whole.broadened_error}
    facts: dict[str, Any] = {
        "operator": first.operator.opname,
        "temperature": first.run.temperature,
        "eta": "a function of the energy" if callable(eta) else eta,
        "shape": shape,
        "elastic": int(elastic),
        "mu": whole.mu,
        "warnings": "\n".join(dict.fromkeys(text for each in whole.spectra for text in each.warnings)),
        "version": __version__,
    }
    return xarray.Dataset(
        {name: ((axis, "omega"), curve(omega, eta, shape, elastic), of_S) for name, curve in curves.items()},
        {name: (axis, values) for name, values in whole.coordinates.items()}
        | {"omega": ("omega", omega, of_omega)},
        {name: value for name, value in facts.items() if value is not None},
    )
