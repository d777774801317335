"""The spectra of one operator at many momenta, for scripts and notebooks."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..parameters.declaring import SMALLEST, real
from ..parameters.options import unit_name
from .broadening import Shape, Width
from .dispersion import Dispersion, dispersion
from .momenta import scaled, smeared, spectra_at
from .spectra import Spectrum, broadened, broadened_error

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Map:
    """S(k, omega) of one operator block. Each method returns an array [momentum, point].

    The arguments of the methods are those of `Spectrum`. If the block lists several ``ky``, its momenta come
    in the order of the run, in which ``ky`` varies slowest.
    """

    spectra: list[Spectrum]
    """The `Spectrum` of each momentum."""

    def __repr__(self) -> str:
        state = "" if all(spectrum.finished for spectrum in self.spectra) else ", unfinished"
        return f"<Map of {self.spectra[0].operator.opname!r} at {len(self.spectra)} momenta{state}>"

    @property
    def k(self) -> np.ndarray | None:
        """The momenta along x, or None if the block gave wave vectors `q`."""
        return self._of_operators("k")

    @property
    def ky(self) -> np.ndarray | None:
        """The transverse momentum that goes with each `k`, or None if there is none."""
        return self._of_operators("ky")

    @property
    def q(self) -> np.ndarray | None:
        """The wave vectors as rows, or None if the block gave momenta `k`."""
        return self._of_operators("q")

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        """Those of `k`, `ky` and the components of `q` that the map has, by their names."""
        if self.q is not None:
            return dict(zip(("qx", "qy", "qz"), self.q.T, strict=False))
        return {name: values for name, values in (("k", self.k), ("ky", self.ky)) if values is not None}

    @property
    def mu(self) -> float | None:
        """The chemical potential that `spectral_function` has taken off the frequencies, or else None."""
        return self.spectra[0].evaluation.mu

    @property
    def bragg(self) -> np.ndarray:
        """The Bragg lines that the curves leave out, as rows of k, the weight per unit cell, and its error.

        If the map has a `ky`, that follows in a fourth column. A map along `q` has only the lines on which
        its wave vectors lie, and those vectors follow instead.
        """
        rows = [
            (G, weight, error, *([] if A.ky is None else [A.ky]), *([] if A.q is None else A.q))
            for spectrum in self.spectra
            for A in [spectrum.operator]
            for G, weight, error in spectrum.evaluation.bragg_of_the_map(spectrum.row)
        ]
        width = 3 + (self.ky is not None) + (0 if self.q is None else self.q.shape[1])
        return np.array(list({(row[0], *row[3:]): row for row in rows}.values())).reshape(-1, width)

    def _of_operators(self, name: str) -> np.ndarray | None:
        values = [getattr(spectrum.operator, name) for spectrum in self.spectra]
        return None if values[0] is None else np.array(values)

    def broadened(
        self, omega: ArrayLike, eta: Width, shape: Shape = "lorentzian", elastic: bool = True
    ) -> np.ndarray:
        return broadened(self.spectra, omega, eta, shape, elastic)

    def broadened_error(
        self, omega: ArrayLike, eta: Width, shape: Shape = "lorentzian", elastic: bool = True
    ) -> np.ndarray:
        return broadened_error(self.spectra, omega, eta, shape, elastic)

    def correlation(self, t: ArrayLike) -> np.ndarray:
        return np.array([spectrum.correlation(t) for spectrum in self.spectra])

    def correlation_error(self, t: ArrayLike) -> np.ndarray:
        return np.array([spectrum.correlation_error(t) for spectrum in self.spectra])

    def dispersion(self, eta: Width, shape: Shape = "lorentzian") -> Dispersion:
        """The frequency of the tallest inelastic peak at each momentum, and its estimated error.

        The error reaches to any other peak that may be as tall. Both are NaN where there is no clear peak.
        """
        return dispersion(self.spectra, eta, shape)

    def to_xarray(
        self, omega: ArrayLike, eta: Width, shape: Shape = "lorentzian", elastic: bool = True
    ) -> "xarray.Dataset":
        """The curves ``S`` and their ``error``, over ``k`` and ``omega``. It needs the package xarray.

        With several ``ky``, or with ``q``, the first dimension is ``momentum`` and has those as coordinates.
        """
        from .labelled import dataset  # xarray is an extra.

        return dataset(self, np.atleast_1d(np.asarray(omega, float)), eta, shape, elastic)

    def at(self, momenta: Any) -> "Map":
        """The same run at other momenta, where that needs no new recursion.

        ``momenta`` is whatever the block's own key takes, which is ``k`` or ``q``: a number, a list,
        ``"all"`` or the corners of a path. Each ``ky`` stays. A map from an ``origin``, and a long path, have
        all momenta. Any other map has only those that it ran, and raises `InputError` for the rest. On an
        open chain those are sine modes, and a k goes to the nearest of them, as in a block. `k` says where.
        """
        return Map(spectra_at(self.spectra, momenta))

    def scaled(self, factor: float, energy_unit: str | None = None) -> "Map":
        """The map of the model whose H and temperature are larger by this ``factor``, in this unit."""
        unit = (
            self.spectra[0].run.energy_unit if energy_unit is None else unit_name(energy_unit, "energy_unit")
        )
        return Map(scaled(self.spectra, real(SMALLEST)(factor, "factor"), unit))

    def smeared(self, sigma: float) -> "Map":
        """The map as an instrument sees it whose resolution in k is a Gaussian of this standard deviation."""
        return Map(smeared(self.spectra, real(SMALLEST, 1.0)(sigma, "sigma")))

    def plot(
        self,
        ax: "Axes | None" = None,
        eta: Width | None = None,
        *,
        shape: Shape | None = None,
        elastic: bool = True,
        omega_min: float | None = None,
        omega_max: float | None = None,
        ky: Any = None,
        vmax: float | None = None,
        colorbar: bool = True,
        annotate: bool = True,
    ) -> "Axes":
        """Draw the picture of the command ``plot`` on ``ax`` or in a new figure, and return the axes.

        The defaults are those of the command. Of several ``ky`` it draws the given one. Without that choice,
        a new figure gets a panel for each, and the first is returned.

        For a figure of several panels, ``vmax`` fixes the top of the colour scale, and ``annotate=False``
        leaves out the title, the notes, the units and any bounds. The hatching of large errors stays.
        """
        from ..report.plots import (  # matplotlib is slow to import, and no run needs it.
            MapStyle,
            View,
            plot_map,
        )

        view = View(eta, shape, omega_min, omega_max, elastic=elastic)
        return plot_map(self, ax, ky, MapStyle(vmax, colorbar, annotate), view)

    def plot_cuts(
        self,
        ax: "Axes | None" = None,
        eta: Width | None = None,
        *,
        momenta: Any = None,
        omega: ArrayLike | None = None,
        shape: Shape | None = None,
        elastic: bool = True,
        ky: Any = None,
        annotate: bool = True,
    ) -> "Axes":
        """Draw the curves at some ``momenta``, or those along the map at some ``omega``, with their errors.

        The momenta are those of `at`, and the other arguments those of `plot`.
        """
        from ..report.plots import View, plot_cuts

        return plot_cuts(self, ax, momenta, omega, ky, annotate, View(eta, shape, elastic=elastic))
