"""The spectrum of one operator, for scripts and notebooks."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..parameters.declaring import one_of, read_block, real
from ..parameters.options import SpectrumParams
from .evaluation import basis_of, evaluate


@dataclass(frozen=True)
class Moments:
    """``sum_n w_n`` and ``sum_n w_n omega_n``, three times over."""

    exact: tuple[float, float]
    """<A^dag A> and <A^dag (H - E0) A>, from the ground state alone."""
    ritz: tuple[float, float]
    selected: tuple[float, float]


@dataclass(frozen=True)
class Stage:
    """The complete Ritz set of the first `step` vectors, and what a_n and b_n alone give there."""

    step: int
    cycle: int
    omega: np.ndarray
    weight: np.ndarray
    residual: np.ndarray
    tridiagonal_omega: np.ndarray
    tridiagonal_weight: np.ndarray


class States(Protocol):
    """Turns the vectors that an entry lists into TeNPy's MPS."""

    def vector(self, entry: Mapping[str, Any], n: int, cycle: int) -> Any: ...

    def superposition(
        self, entry: Mapping[str, Any], coefficients: np.ndarray, chi_max: int | None
    ) -> Any: ...


class Spectrum:
    """``S(omega) = sum_n |<n|A|0>|^2 delta(omega - E_n + E_0)``.

    Parameters
    ----------
    entry : Mapping
        One entry of an output's ``spectra``. An unfinished one is evaluated as far as it has come.

    Attributes
    ----------
    label : str
        Names the operator, as in ``Sp l=8``.
    k : float or None
        The momentum used.
    omega, weight, residual : ndarray
        The selected poles, ascending.
    total_weight, first_moment : float
        The sum rules; NaN before they have been measured.
    finished : bool
        Whether the run has done all that was asked for this operator.
    warnings : tuple of str
        What may be wrong with these numbers.
    data : Mapping
        The whole entry, with the keys of docs/output.md.
    """

    def __init__(self, entry: Mapping[str, Any], _states: States | None = None) -> None:
        self._states = _states
        if not entry["evaluated"]:
            entry = evaluate(entry, entry["weight_cut"], entry["residual_cut"])
        self.data: Mapping[str, Any] = MappingProxyType(dict(entry))
        self.label: str = entry["label"]
        self.k: float | None = entry["k"]
        self.omega: np.ndarray = entry["omega"]
        self.weight: np.ndarray = entry["weight"]
        self.residual: np.ndarray = entry["residual"]
        self.total_weight: float = entry["total_weight"]
        self.first_moment: float = entry["first_moment"]
        self.finished: bool = entry["finished"]
        self.warnings: tuple[str, ...] = tuple(entry["warnings"])

    def __reduce__(self) -> tuple:
        return Spectrum, (dict(self.data), self._states)

    def __repr__(self) -> str:
        return f"<Spectrum {self.label!r}: {len(self.omega)} poles{'' if self.finished else ', unfinished'}>"

    @property
    def error_bound(self) -> np.ndarray:
        """An exact pole lies this close to each `omega`: the bounds on E_n and on E_0, added."""
        return np.sqrt(self.residual) + np.sqrt(self.data["variance"])

    def select(self, *, weight_cut: float | None = None, residual_cut: float | None = None) -> "Spectrum":
        """The same run under other cuts; one that is left out stays as it is."""
        given = {"weight_cut": weight_cut, "residual_cut": residual_cut}
        cuts = {key: self.data[key] if value is None else value for key, value in given.items()}
        checked = read_block(SpectrumParams, cuts, "select")
        return Spectrum(evaluate(self.data, checked.weight_cut, checked.residual_cut), self._states)

    def broadened(
        self, omega: ArrayLike, eta: float, shape: Literal["lorentzian", "gaussian"] = "lorentzian"
    ) -> np.ndarray:
        """The complete Ritz set as peaks of unit area, with half width or standard deviation ``eta``."""
        eta = real(np.finfo(float).tiny)(eta, "eta")
        x = (np.asarray(omega, float)[..., None] - self.data["ritz_omega"]) / eta
        if one_of("lorentzian", "gaussian")(shape, "shape") == "lorentzian":
            return 1 / (np.pi * eta * (1 + x**2)) @ self.data["ritz_weight"]
        return np.exp(-(x**2) / 2) / (np.sqrt(2 * np.pi) * eta) @ self.data["ritz_weight"]

    def green(self, z: ArrayLike, cross: int | str | None = None) -> np.ndarray:
        """``<0|B^dag (z - H + E0)^-1 A|0>`` from the complete Ritz set.

        B is A, or the cross operator with the place or label ``cross``.
        """
        labels = self.data["cross_labels"]
        if cross is None or cross == self.label:
            weight = self.data["ritz_weight"]
        elif cross in labels or cross in range(len(labels)):
            weight = self.data["ritz_cross_weight"][labels.index(cross) if isinstance(cross, str) else cross]
        else:
            raise InputError(f"{self.label} has no cross operator {cross!r}. Add it under operator.cross.")
        return 1 / (np.asarray(z, complex)[..., None] - self.data["ritz_omega"]) @ weight

    def continued_fraction(self, z: ArrayLike) -> np.ndarray:
        """G(z) from the coefficients a_n and b_n of the first cycle, with no reorthogonalization."""
        return basis_of(self.data).continued_fraction(np.asarray(z, complex))

    def moments(self) -> Moments:
        """The sum rules, and what the Ritz set and the selected poles hold of them."""
        sets = [(self.data["ritz_omega"], self.data["ritz_weight"]), (self.omega, self.weight)]
        return Moments(
            (self.total_weight, self.first_moment), *((float(w.sum()), float(w @ e)) for e, w in sets)
        )

    def history(self) -> list[Stage]:
        """One stage for each step of the first cycle, then one for each refit."""
        basis, stages = basis_of(self.data), []
        for size in basis.stages(most=max(len(basis), 1)):
            then = basis.until(size)
            ritz = then.ritz()
            stages.append(
                Stage(size, len(then.refits), ritz.omega, ritz.weight, ritz.residual, *then.tridiagonal())
            )
        return stages

    def vector(self, n: int, cycle: int = 0) -> Any:
        """The Lanczos vector f_n of a cycle, as a normalized TeNPy ``MPS``."""
        return self._stored().vector(self.data, n, cycle)

    def pole_state(self, n: int, chi_max: int | None = None) -> Any:
        """The state of the pole ``omega[n]``, as a TeNPy ``MPS`` with <state|A|0> real and positive.

        The sum of vectors is cut to ``chi_max``, by default six times that of the run.
        """
        return self._stored().superposition(self.data, self.data["coefficients"][n], chi_max)

    def _stored(self) -> States:
        if self._states is None:
            raise InputError("This spectrum has no vectors. Take it from load() or compute_spectrum().")
        return self._states
