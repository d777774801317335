"""The spectrum of one operator, for scripts and notebooks."""

from .vectors import TenpyStates
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..parameters.declaring import integer
from ..parameters.declaring import one_of
from ..parameters.declaring import read_block
from ..parameters.declaring import real
from ..parameters.options import SpectrumParams
from ..uncertainty.curves import CurveErrors
from ..uncertainty.green_bound import green_bound
from .entry import Cuts
from .evaluation import evaluate
from ..uncertainty.lines import Kernel
from ..uncertainty.lines import evolution
from ..uncertainty.lines import gaussian_resolvent
from ..uncertainty.lines import resolvent
from ..uncertainty.poles import error_bound
from ..krylov.recursion import Recursion
from .stored import entry_from_stored
from .stored import entry_to_stored
from ..uncertainty.times import correlation_error


@dataclass(frozen=True)
class Moments:
    """``sum_n w_n`` and ``sum_n w_n omega_n``, three times over."""

    exact: tuple[float, float]
    """<A^dag A> and <A^dag (H - E0) A>, from the ground state alone."""
    ritz: tuple[float, float]
    selected: tuple[float, float]


@dataclass(frozen=True)
class HistoryStep:
    """The complete Ritz set of the first `step` vectors, and what a_n and b_n alone give there."""

    step: int
    cycle: int
    omega: np.ndarray
    weight: np.ndarray
    residual: np.ndarray
    tridiagonal_omega: np.ndarray
    tridiagonal_weight: np.ndarray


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
    omega_error, weight_error : ndarray
        Their estimated absolute errors; NaN where the run has no check.
    resolved : ndarray of bool
        Whether a pole is one level, or levels too close to matter, with this weight.
    resolution : float
        The least eta at which the Lorentzian curve is good to 1% of its inelastic peak.
    total_weight, first_moment : float
        The sum rules; NaN before they have been measured.
    finished : bool
        Whether the run has done all that was asked for this operator.
    warnings : tuple of str
        What may be wrong with these numbers.
    data : Mapping
        The whole entry, with the keys of docs/output.md.
    """

    def __init__(self, entry: Mapping[str, Any], _states: TenpyStates | None = None) -> None:
        self._states = _states
        # The typed form of `data`, for this package's own use.
        self.entry = entry_from_stored(entry)
        self.findings = self.entry.findings or evaluate(self.entry)
        evaluated = entry_to_stored(replace(self.entry, findings=self.findings))
        self.data: Mapping[str, Any] = MappingProxyType({**entry, **evaluated})
        self._show_findings()

    def _show_findings(self) -> None:
        self.label: str = self.entry.operator.label
        self.k: float | None = self.entry.operator.k
        self.omega: np.ndarray = self.findings.poles.omega
        self.weight: np.ndarray = self.findings.poles.weight
        self.residual: np.ndarray = self.findings.poles.residual
        self.omega_error: np.ndarray = self.findings.omega_error
        self.weight_error: np.ndarray = self.findings.weight_error
        self.resolved: np.ndarray = self.findings.resolved
        self.resolution: float = self.findings.resolution
        self.total_weight: float = self.entry.total_weight
        self.first_moment: float = self.entry.first_moment
        self.finished: bool = self.entry.status.finished
        self.warnings: tuple[str, ...] = tuple(warning.text for warning in self.findings.warnings)

    def __reduce__(self) -> tuple:
        return Spectrum, (dict(self.data), self._states)

    def __repr__(self) -> str:
        return f"<Spectrum {self.label!r}: {len(self.omega)} poles{'' if self.finished else ', unfinished'}>"

    @property
    def error_bound(self) -> np.ndarray:
        """An exact pole lies this close to each `omega`: the bounds on E_n and on E_0, added."""
        variances = np.array([part.main.reference.variance for part in self.entry.contributions])
        return error_bound(self.residual, variances[self.findings.member])

    def select(self, *, weight_cut: float | None = None, residual_cut: float | None = None) -> "Spectrum":
        """The same run under other cuts; one that is left out stays as it is."""
        given = {"weight_cut": weight_cut, "residual_cut": residual_cut}
        cuts = vars(self.entry.cuts) | {key: value for key, value in given.items() if value is not None}
        checked = read_block(SpectrumParams, cuts, "select")
        return self._with_cuts(Cuts(checked.weight_cut, checked.residual_cut))

    def _with_cuts(self, cuts: Cuts) -> "Spectrum":
        return Spectrum(entry_to_stored(replace(self.entry, cuts=cuts, findings=None)), self._states)

    def broadened(
        self, omega: ArrayLike, eta: float, shape: Literal["lorentzian", "gaussian"] = "lorentzian"
    ) -> np.ndarray:
        """The complete Ritz set as peaks of unit area, with half width or standard deviation ``eta``."""
        eta = real(np.finfo(float).tiny)(eta, "eta")
        x = (np.asarray(omega, float)[..., None] - self.findings.ritz_omega) / eta
        if one_of("lorentzian", "gaussian")(shape, "shape") == "lorentzian":
            return 1 / (np.pi * eta * (1 + x**2)) @ self.findings.ritz_weight
        return np.exp(-(x**2) / 2) / (np.sqrt(2 * np.pi) * eta) @ self.findings.ritz_weight

    def broadened_error(
        self, omega: ArrayLike, eta: float, shape: Literal["lorentzian", "gaussian"] = "lorentzian"
    ) -> np.ndarray:
        """The estimated error of `broadened`; NaN where the run has no check."""
        z = np.asarray(omega, float) + 1j * real(np.finfo(float).tiny)(eta, "eta")
        is_lorentzian = one_of("lorentzian", "gaussian")(shape, "shape") == "lorentzian"
        if not self.entry.status.checked:
            return np.full(z.shape, np.nan)
        return self._response_error(z, resolvent if is_lorentzian else gaussian_resolvent, None) / np.pi

    def green(self, z: ArrayLike, cross: int | str | None = None) -> np.ndarray:
        """``<0|B^dag (z - H + E0)^-1 A|0>`` from the complete Ritz set.

        B is A, or the cross operator with the place or label ``cross``.
        """
        findings, place = self.findings, self._place_of(cross)
        weight = findings.ritz_weight if place is None else findings.ritz_cross_weight[place]
        return resolvent(np.asarray(z, complex))(findings.ritz_omega) @ weight

    def green_error(self, z: ArrayLike, cross: int | str | None = None) -> np.ndarray:
        """The estimated distance of `green` from the exact value; NaN where the run has no check."""
        z, place = np.asarray(z, complex), self._place_of(cross)
        if not self.entry.status.checked:
            return np.full(z.shape, np.nan)
        return self._response_error(z, resolvent, place)

    def correlation(self, t: ArrayLike) -> np.ndarray:
        """``<A^dag(t) A(0)> = sum_n w_n exp(-i omega_n t)``, from the complete Ritz set."""
        return evolution(_times(t))(self.findings.ritz_omega) @ self.findings.ritz_weight

    def correlation_error(self, t: ArrayLike) -> np.ndarray:
        """The estimated distance of `correlation` from the exact value; NaN where the run has no check."""
        t = _times(t)
        return self._correlation_error(t) if self.entry.status.checked else np.full(t.shape, np.nan)

    def green_bound(self, z: ArrayLike) -> np.ndarray:
        """The most by which `green` can differ from the exact G(z) of the stored ground state, for B = A."""
        z = np.asarray(z, complex)
        if not np.all(z.imag):
            raise InputError("green_bound: z is real. There is a bound only off the real axis.")
        return sum(
            (part.probability * green_bound(part.main, z) for part in self.entry.contributions), np.zeros(z.shape)
        )

    def _place_of(self, cross: int | str | None) -> int | None:
        labels = self.entry.cross_labels
        if cross is None or cross == self.label:
            return None
        if cross not in labels and cross not in range(len(labels)):
            raise InputError(f"{self.label} has no cross operator {cross!r}. Add it under operator.cross.")
        return labels.index(cross) if isinstance(cross, str) else cross

    @cached_property
    def _errors(self) -> CurveErrors:
        return CurveErrors(self.entry.contributions, self.entry.cross_labels, self.entry.missing_probability)

    def _response_error(
        self, z: np.ndarray, kernel_at: Callable[[np.ndarray], Kernel], cross: int | None
    ) -> np.ndarray:
        return self._errors.at(z, kernel_at, cross)

    def _correlation_error(self, t: np.ndarray) -> np.ndarray:
        return correlation_error(self._errors, t)

    def continued_fraction(self, z: ArrayLike) -> np.ndarray:
        """G(z) from the coefficients a_n and b_n of the first cycle, with no reorthogonalization."""
        z, parts = np.asarray(z, complex), self.entry.contributions
        return np.sum([part.probability * part.main.basis().continued_fraction(z) for part in parts], axis=0)

    def moments(self) -> Moments:
        """The sum rules, and what the Ritz set and the selected poles hold of them."""
        sets = [(self.findings.ritz_omega, self.findings.ritz_weight), (self.omega, self.weight)]
        return Moments(
            (self.total_weight, self.first_moment), *((float(w.sum()), float(w @ e)) for e, w in sets)
        )

    def history(self, member: int = 0) -> list[HistoryStep]:
        """One stage for each step of the first cycle, then one for each refit, from one of the states."""
        basis, stages = self._recursion(member).basis(), []
        for size in basis.earlier_sizes(most=max(len(basis), 1)):
            then = basis.until(size)
            ritz = then.ritz()
            stages.append(
                HistoryStep(size, len(then.refits), ritz.omega, ritz.weight, ritz.residual, *then.tridiagonal())
            )
        return stages

    def vector(self, n: int, cycle: int = 0, member: int = 0) -> Any:
        """The Lanczos vector f_n of a cycle, as a normalized TeNPy ``MPS``."""
        recursion = self._recursion(member)
        return self._stored().vector(self.entry, recursion, n, cycle)

    def pole_state(self, n: int, chi_max: int | None = None) -> Any:
        """The state of the pole ``omega[n]``, as a TeNPy ``MPS`` with <state|A|0> real and positive.

        The sum of vectors is cut to ``chi_max``, by default six times that of the run. In an ensemble, it
        is the state that the member ``data["member"][n]`` reaches.
        """
        recursion = self._recursion(self.findings.member[n])
        return self._stored().superposition(
            self.entry, recursion, self.findings.poles.coefficients[n, : recursion.size], chi_max
        )

    def _recursion(self, member: int) -> Recursion:
        return self.entry.contributions[integer(0, len(self.entry.contributions) - 1)(member, "member")].main

    def _stored(self) -> TenpyStates:
        if self._states is None:
            raise InputError("This spectrum has no vectors. Take it from load() or compute_spectrum().")
        return self._states


def _times(t: ArrayLike) -> np.ndarray:
    if np.iscomplexobj(t) or not np.isfinite(t).all():
        raise InputError("t is complex or not finite. Give real times.")
    return np.asarray(t, float)
