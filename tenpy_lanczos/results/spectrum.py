"""The spectrum of one operator, for scripts and notebooks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..krylov.recursion import Recursion
from ..parameters.declaring import integer, one_of, read_block, real
from ..parameters.options import SpectrumParams
from ..uncertainty.curves import SpectrumErrors
from ..uncertainty.green_bound import green_bound
from ..uncertainty.observables import Evolution, GaussianResolvent, Observable, Resolvent
from ..uncertainty.poles import error_bound
from .entry import Cuts
from .evaluation import evaluate
from .stored import entry_from_stored, entry_to_stored
from .vectors import TenpyStates


@dataclass(frozen=True)
class Moments:
    """Three versions of the pair ``(sum_n w_n, sum_n w_n omega_n)``, for testing the sum rules."""

    exact: tuple[float, float]
    """<A^dag A> and <A^dag (H - E0) A>, from the ground state alone."""
    ritz: tuple[float, float]
    """The sums over the complete Ritz set."""
    selected: tuple[float, float]
    """The sums over the selected poles."""


@dataclass(frozen=True)
class HistoryStep:
    """The spectrum that the first `step` vectors of the basis give.

    `omega`, `weight` and `residual` are their complete Ritz set, after reorthogonalization.
    `tridiagonal_omega` and `tridiagonal_weight` come from the a_n and b_n alone, by the matrix of Eq. (9).
    """

    step: int
    cycle: int
    omega: np.ndarray
    weight: np.ndarray
    residual: np.ndarray
    tridiagonal_omega: np.ndarray
    tridiagonal_weight: np.ndarray


class Spectrum:
    """The spectrum ``S(omega) = sum_n |<n|A|0>|^2 delta(omega - E_n + E_0)`` of one operator A.

    This is the Lehmann sum of Eq. (7), without its factor 1 / pi. A spectrum holds two sets of lines. The
    *selected poles* are those that pass the cuts, and they are the attributes below. The *complete Ritz set*
    has every eigenvalue of H in the basis, and gives the curves, G(z) and C(t). No method changes a spectrum.

    Parameters
    ----------
    entry : Mapping
        One entry of an output's ``spectra``. An unfinished one is evaluated as far as it has come.

    Attributes
    ----------
    label : str
        The name of the operator, as in ``Sp l=8``.
    k : float or None
        The momentum used.
    omega, weight, residual : ndarray
        The selected poles, in ascending order of ``omega``.
    omega_error, weight_error : ndarray
        Their estimated absolute errors. They are NaN if the run has no check.
    resolved : ndarray of bool
        Whether a pole is one level, or levels too close to matter, with this weight.
    resolution : float
        The least eta at which the Lorentzian curve is good to 1% of its inelastic peak.
    total_weight, first_moment : float
        The sum rules <A^dag A> and <A^dag (H - E0) A>. They are NaN until they have been measured.
    finished : bool
        Whether the run has done all that was asked for this operator.
    warnings : tuple of str
        What may be wrong with these numbers.
    data : Mapping
        The whole entry, with the keys of docs/output.md.
    """

    def __init__(self, entry: Mapping[str, Any], _states: TenpyStates | None = None) -> None:
        self._states = _states
        # `entry` and `findings` are the typed form of `data`, for this package's own use.
        self.entry = entry_from_stored(entry)
        self.findings = self.entry.findings or evaluate(self.entry)
        evaluated = entry_to_stored(replace(self.entry, findings=self.findings))
        self.data: Mapping[str, Any] = MappingProxyType({**entry, **evaluated})
        self._show_findings()

    def _show_findings(self) -> None:
        """Set the public attributes from `entry` and `findings`."""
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
        """An exact pole lies within this distance of each `omega`. It adds the bounds on E_n and on E_0."""
        variances = np.array([each.main.reference.variance for each in self.entry.contributions])
        return error_bound(self.residual, variances[self.findings.member])

    def select(self, *, weight_cut: float | None = None, residual_cut: float | None = None) -> "Spectrum":
        """Return the spectrum of the same run under other cuts. A cut that is left out stays as it is."""
        given = {"weight_cut": weight_cut, "residual_cut": residual_cut}
        cuts = vars(self.entry.cuts) | {key: value for key, value in given.items() if value is not None}
        checked = read_block(SpectrumParams, cuts, "select")
        return self._with_cuts(Cuts(checked.weight_cut, checked.residual_cut))

    def _with_cuts(self, cuts: Cuts) -> "Spectrum":
        return Spectrum(entry_to_stored(replace(self.entry, cuts=cuts, findings=None)), self._states)

    def broadened(
        self, omega: ArrayLike, eta: float, shape: Literal["lorentzian", "gaussian"] = "lorentzian"
    ) -> np.ndarray:
        """S(omega) from the complete Ritz set, with each line broadened into a peak that keeps its weight.

        ``eta`` is the half width of a Lorentzian, which gives Eq. (1) at a finite eta, or the standard
        deviation of a Gaussian.
        """
        eta = real(np.finfo(float).tiny)(eta, "eta")
        x = (np.asarray(omega, float)[..., None] - self.findings.ritz_omega) / eta
        if one_of("lorentzian", "gaussian")(shape, "shape") == "lorentzian":
            return 1 / (np.pi * eta * (1 + x**2)) @ self.findings.ritz_weight
        return np.exp(-(x**2) / 2) / (np.sqrt(2 * np.pi) * eta) @ self.findings.ritz_weight

    def broadened_error(
        self, omega: ArrayLike, eta: float, shape: Literal["lorentzian", "gaussian"] = "lorentzian"
    ) -> np.ndarray:
        """The estimated error of `broadened`, or NaN if the run has no check."""
        z = np.asarray(omega, float) + 1j * real(np.finfo(float).tiny)(eta, "eta")
        is_lorentzian = one_of("lorentzian", "gaussian")(shape, "shape") == "lorentzian"
        return self._error(Resolvent(z) if is_lorentzian else GaussianResolvent(z)) / np.pi

    def green(self, z: ArrayLike, cross: int | str | None = None) -> np.ndarray:
        """``G(z) = <0|B^dag (z - H + E0)^-1 A|0>`` from the complete Ritz set, as in Eqs. (1) and (7).

        B is A, unless ``cross`` gives the index or the label of a cross operator.
        """
        return self._value(Resolvent(np.asarray(z, complex)), cross)

    def green_error(self, z: ArrayLike, cross: int | str | None = None) -> np.ndarray:
        """The estimated distance of `green` from the exact value, or NaN if the run has no check."""
        return self._error(Resolvent(np.asarray(z, complex)), cross)

    def correlation(self, t: ArrayLike) -> np.ndarray:
        """``<A^dag(t) A(0)> = sum_n w_n exp(-i omega_n t)``, from the complete Ritz set."""
        return self._value(Evolution(checked_times(t)))

    def correlation_error(self, t: ArrayLike) -> np.ndarray:
        """The estimated distance of `correlation` from the exact value, or NaN if the run has no check."""
        # Neither the estimate of C(t) nor its exact value can exceed the total weight.
        return np.minimum(
            self._error(Evolution(checked_times(t))), 2 * (self.total_weight + self.entry.missing_weight)
        )

    def green_bound(self, z: ArrayLike) -> np.ndarray:
        """The most by which `green` can differ from the exact G(z) of the stored ground state, for B = A."""
        z = np.asarray(z, complex)
        if not np.all(z.imag):
            raise InputError("green_bound: z is real. There is a bound only off the real axis.")
        bounds = (each.probability * green_bound(each.main, z) for each in self.entry.contributions)
        return sum(bounds, np.zeros(z.shape))

    def continued_fraction(self, z: ArrayLike) -> np.ndarray:
        """G(z) as the continued fraction of Eq. (10).

        It uses the a_n and b_n of the first cycle, with no reorthogonalization.
        """
        z = np.asarray(z, complex)
        terms = [
            each.probability * each.main.basis().continued_fraction(z) for each in self.entry.contributions
        ]
        return np.sum(terms, axis=0)

    def moments(self) -> Moments:
        """The sum rules, and what the Ritz set and the selected poles hold of them."""
        return Moments(
            exact=(self.total_weight, self.first_moment),
            ritz=_moments_of(self.findings.ritz_omega, self.findings.ritz_weight),
            selected=_moments_of(self.omega, self.weight),
        )

    def history(self, member: int = 0) -> list[HistoryStep]:
        """The Ritz set after each step of the first cycle, and then after each refit.

        In an ensemble, it is that of the recursion from one ``member``.
        """
        basis, history = self._recursion(member).basis(), []
        for size in basis.earlier_sizes(most=max(len(basis), 1)):
            earlier = basis.until(size)
            ritz, cycle = earlier.ritz(), len(earlier.refits)
            history.append(
                HistoryStep(size, cycle, ritz.omega, ritz.weight, ritz.residual, *earlier.tridiagonal())
            )
        return history

    def vector(self, n: int, cycle: int = 0, member: int = 0) -> Any:
        """The Lanczos vector f_n of Eq. (8) in one cycle, as a normalized TeNPy ``MPS``."""
        recursion = self._recursion(member)
        return self._require_states().vector(self.entry, recursion, n, cycle)

    def pole_state(self, n: int, chi_max: int | None = None) -> Any:
        """The state of the pole ``omega[n]``, as a TeNPy ``MPS`` with <state|A|0> real and positive.

        The sum of vectors is cut to ``chi_max``, by default six times that of the run. In an ensemble, it
        is the state that the member ``data["member"][n]`` reaches.
        """
        states = self._require_states()
        recursion = self._recursion(self.findings.member[n])
        coefficients = self.findings.poles.coefficients[n, : recursion.size]
        return states.superposition(self.entry, recursion, coefficients, chi_max)

    def _cross_index(self, cross: int | str | None) -> int | None:
        """The index of a cross operator, or None if ``cross`` stands for A itself."""
        labels = self.entry.cross_labels
        if cross is None or cross == self.label:
            return None
        if cross not in labels and cross not in range(len(labels)):
            raise InputError(f"{self.label} has no cross operator {cross!r}. Add it under operator.cross.")
        return labels.index(cross) if isinstance(cross, str) else cross

    def _value(self, observable: Observable, cross: int | str | None = None) -> np.ndarray:
        findings, index = self.findings, self._cross_index(cross)
        weight = findings.ritz_weight if index is None else findings.ritz_cross_weight[index]
        return observable.kernel(findings.ritz_omega) @ weight

    def _error(self, observable: Observable, cross: int | str | None = None) -> np.ndarray:
        index = self._cross_index(cross)
        if not self.entry.status.checked:
            return np.full(observable.kernel(np.zeros(0)).shape[:-1], np.nan)
        return self._estimate(observable, index)

    def _estimate(self, observable: Observable, index: int | None) -> np.ndarray:
        return self._errors.of(observable, index)

    @cached_property
    def _errors(self) -> SpectrumErrors:
        return SpectrumErrors(self.entry.contributions, self.entry.cross_labels, self.entry.left_out)

    def _recursion(self, member: int) -> Recursion:
        return self.entry.contributions[integer(0, len(self.entry.contributions) - 1)(member, "member")].main

    def _require_states(self) -> TenpyStates:
        if self.entry.is_purified:
            raise InputError(
                "A purification has no pole states or Lanczos vectors of the model: its lines are "
                "transitions between two levels, and its vectors are operators. "
                "For states, use ground_state_params.thermal: sum."
            )
        if self._states is None:
            raise InputError("This spectrum has no vectors. Take it from load() or compute_spectrum().")
        return self._states


def _moments_of(omega: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    return float(weight.sum()), float(weight @ omega)


def checked_times(t: ArrayLike) -> np.ndarray:
    if np.iscomplexobj(t) or not np.isfinite(t).all():
        raise InputError("t is complex or not finite. Give real times.")
    return np.asarray(t, float)
