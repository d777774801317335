"""The spectrum of one operator, for scripts and notebooks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal
from weakref import WeakValueDictionary

import numpy as np
import tenpy
from numpy.typing import ArrayLike

from ..correlator.bound import green_bound
from ..correlator.elastic import less_the_means
from ..correlator.lines import Lines
from ..correlator.observables import Evolution, Resolvent
from ..correlator.pole_errors import error_bound
from ..errors import InputError
from ..krylov.contribution import Contribution
from ..krylov.recursion import Recursion
from ..parameters.declaring import flag, integer, read_block
from ..parameters.options import SpectrumParams
from ..storage.older_formats import is_uniform
from .broadening import Shape, Width, curves, resolvent
from .entry import Cuts, Findings
from .evaluation import Element, Evaluation, OneOperator, evaluated
from .mixture import Mixture, Part
from .stored import entry_from_stored
from .uniform import UniformEvaluation
from .uniform_entry import uniform_entry_from_stored
from .vectors import OutputVectors
from .waves import waves_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POLE_STATE_CHI = 6
"""By default, the state of a pole may have this many times the bond dimension of a vector."""


@dataclass(frozen=True)
class Moments:
    """Three versions of the pair ``(sum_n w_n, sum_n w_n omega_n)``, for testing the sum rules."""

    exact: tuple[float, float]
    """<A^dag A> and <A^dag (H - E0) A>, from the ground state alone. A wave that is summed from sites
    knows them only from its lines, so there they equal `ritz`, and test nothing."""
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
    has every eigenvalue of H in the basis, and gives the curves, G(z) and C(t). They are NaN until the run
    has begun on this operator. No method changes a spectrum.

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
    elastic_weight, elastic_weight_error : float
        The weight at omega = 0 and its estimated error. Both are NaN if the run cannot tell it.
    total_weight, first_moment : float
        The sum rules <A^dag A> and <A^dag (H - E0) A>. They are NaN until they have been measured.
    finished : bool
        Whether the run has done all that was asked for this operator.
    warnings : tuple of str
        What may be wrong with these numbers.
    data : Mapping
        The whole entry, with the keys of docs/output.md.
    """

    def __init__(
        self, evaluation: Evaluation, row: int, cuts: Cuts, vectors: OutputVectors | None = None
    ) -> None:
        # These attributes are the typed form of `data`, for this package's own use.
        self.evaluation, self.row, self.cuts, self._vectors = evaluation, row, cuts, vectors
        self.operator, self.run, self.status = evaluation.operators[row], evaluation.run, evaluation.status
        self.label, self.k, self.finished = self.operator.label, self.operator.k, self.status.finished
        is_known = self.status.finished or evaluation.has_begun
        self.element = Element(
            evaluation.lines(row) if is_known else Lines.unknown(), evaluation.spectra, row
        )
        self.total_weight, self.first_moment = evaluation.sum_rules(row)

    @cached_property
    def findings(self) -> Findings:
        """They are worked out only on demand, since a curve needs none of them."""
        return self.evaluation.findings(self.row, self.cuts)

    omega = property(lambda self: self.findings.poles.omega)
    weight = property(lambda self: self.findings.poles.weight)
    residual = property(lambda self: self.findings.poles.residual)
    omega_error = property(lambda self: self.findings.poles.omega_error)
    weight_error = property(lambda self: self.findings.poles.weight_error)
    resolved = property(lambda self: self.findings.poles.resolved)
    resolution = property(lambda self: self.findings.resolution)
    elastic_weight = property(lambda self: self.findings.elastic_weight)
    elastic_weight_error = property(lambda self: self.findings.elastic_weight_error)
    warnings = property(lambda self: tuple(warning.text for warning in self.findings.warnings))

    @cached_property
    def data(self) -> Mapping[str, Any]:
        return MappingProxyType(self.evaluation.data(self.row, self.cuts, self.findings))

    def __repr__(self) -> str:
        return f"<Spectrum {self.label!r}: {len(self.omega)} poles{'' if self.finished else ', unfinished'}>"

    @property
    def error_bound(self) -> np.ndarray:
        """An exact pole lies within this distance of each `omega`. It adds the bounds on E_n and on E_0."""
        return error_bound(self.residual, self.evaluation.variances(self.findings.poles))

    def select(self, *, weight_cut: float | None = None, residual_cut: float | None = None) -> "Spectrum":
        """Return the spectrum of the same run under other cuts. A cut that is left out stays as it is."""
        given = {"weight_cut": weight_cut, "residual_cut": residual_cut}
        cuts = vars(self.cuts) | {key: value for key, value in given.items() if value is not None}
        checked = Cuts(**read_block(SpectrumParams, cuts, "select").cuts)
        return Spectrum(self.evaluation, self.row, checked, self._vectors)

    # Curves. Each is an observable, summed over the complete Ritz set.

    def broadened(
        self, omega: ArrayLike, eta: Width, shape: Shape = "lorentzian", elastic: bool = True
    ) -> np.ndarray:
        """S(omega) from the complete Ritz set, with each line broadened into a peak that keeps its weight.

        ``eta`` is the half width of a Lorentzian, which gives Eq. (1) at a finite eta, or the standard
        deviation of a Gaussian. It may be a function, which gives each line a width from its energy.
        ``elastic=False`` leaves out the line from <A>.
        """
        return broadened([self], omega, eta, shape, elastic)[0]

    def broadened_error(
        self, omega: ArrayLike, eta: Width, shape: Shape = "lorentzian", elastic: bool = True
    ) -> np.ndarray:
        """The estimated error of `broadened`, or NaN if the run has no check."""
        return broadened_error([self], omega, eta, shape, elastic)[0]

    def green(self, z: ArrayLike, cross: int | str | None = None) -> np.ndarray:
        """``G(z) = <0|B^dag (z - H + E0)^-1 A|0>`` from the complete Ritz set, as in Eqs. (1) and (7).

        B is A, unless ``cross`` gives the index or the label of a cross operator.
        """
        return element_of(self, cross).value(Resolvent(np.asarray(z, complex)))

    def green_error(self, z: ArrayLike, cross: int | str | None = None) -> np.ndarray:
        """The estimated distance of `green` from the exact value, or NaN if the run has no check."""
        return element_of(self, cross).error(Resolvent(np.asarray(z, complex)))

    def correlation(self, t: ArrayLike) -> np.ndarray:
        """``<A^dag(t) A(0)> = sum_n w_n exp(-i omega_n t)``, from the complete Ritz set."""
        return self.element.value(Evolution(_checked_times(t)))

    def correlation_error(self, t: ArrayLike) -> np.ndarray:
        """The estimated distance of `correlation` from the exact value, or NaN if the run has no check."""
        return np.minimum(self.element.error(Evolution(_checked_times(t))), 2 * self.evaluation.most_weight)

    def moments(self) -> Moments:
        """The sum rules, and what the Ritz set and the selected poles hold of them."""
        return Moments(
            exact=(self.total_weight, self.first_moment),
            ritz=self.findings.lines.moments(),
            selected=Lines(self.omega, self.residual, self.weight).moments(),
        )

    def plot(
        self,
        ax: "Axes | None" = None,
        eta: Width | None = None,
        *,
        shape: Shape | None = None,
        elastic: bool = True,
        omega_min: float | None = None,
        omega_max: float | None = None,
        kind: Literal["poles", "curves", "time"] | None = None,
        t_max: float | None = None,
        label: str | None = None,
        annotate: bool = True,
    ) -> "Axes":
        """Draw the picture of the command ``plot`` on ``ax`` or in a new figure, and return the axes.

        The defaults are those of the command. With ``kind="curves"``, which a ``label`` implies, several
        spectra can share their axes. ``annotate=False`` leaves out the title and the units.
        """
        from ..report.plots import View, plot_spectrum  # matplotlib is slow to import, and no run needs it.

        view = View(eta, shape, omega_min, omega_max, t_max=t_max, elastic=elastic)
        return plot_spectrum(self, ax, kind, label, annotate, view)

    # What only an operator with recursions of its own has. A wave that is summed from sites refuses these.

    def green_bound(self, z: ArrayLike) -> np.ndarray:
        """The most by which `green` can differ from the exact G(z) of the stored ground state, for B = A."""
        z = np.asarray(z, complex)
        if not np.all(z.imag):
            raise InputError("green_bound: z is real. There is a bound only off the real axis.")
        bounds = (each.probability * green_bound(each.main, z) for each in self._members)
        return sum(bounds, np.zeros(z.shape))

    def continued_fraction(self, z: ArrayLike) -> np.ndarray:
        """G(z) as the continued fraction of Eq. (10).

        It uses the a_n and b_n of the first cycle, with no reorthogonalization.
        """
        z = np.asarray(z, complex)
        return np.sum(
            [each.probability * each.main.basis().continued_fraction(z) for each in self._members], 0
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

    def vector(self, n: int, cycle: int = 0, member: int = 0) -> tenpy.MPS:
        """The Lanczos vector f_n of Eq. (8) in one cycle, as a normalized TeNPy ``MPS``."""
        vectors, recursion = self._require_vectors(), self._recursion(member)
        try:
            one = recursion.vector(n, cycle)
        except IndexError:
            counts = [len(each.vectors) for each in recursion.cycles]
            raise InputError(f"There is no vector {n} in cycle {cycle}: the cycles hold {counts}.") from None
        return vectors.mps(self.run.symmetry, recursion, one, np.ones(1), None)

    def pole_state(self, n: int, chi_max: int | None = None) -> tenpy.MPS:
        """The state of the pole ``omega[n]``, as a TeNPy ``MPS`` with <state|A|0> real and positive.

        The sum of vectors is cut to ``chi_max``, by default six times that of the run. In an ensemble, it
        is the state that the member ``data["member"][n]`` reaches.
        """
        vectors, poles = self._require_vectors(), self.findings.poles
        recursion = self._recursion(poles.member[n])
        if not chi_max and recursion.chi_max:
            chi_max = _POLE_STATE_CHI * recursion.chi_max
        coefficients = poles.coefficients[n, : recursion.size]
        return vectors.mps(self.run.symmetry, recursion, recursion.basis_vectors(), coefficients, chi_max)

    @property
    def _members(self) -> Sequence[Contribution]:
        return self.evaluation.own_entry(self.row).contributions

    def _recursion(self, member: int) -> Recursion:
        return self._members[integer(0, len(self._members) - 1)(member, "member")].main

    def _require_vectors(self) -> OutputVectors:
        if self.evaluation.own_entry(self.row).run.is_purified:
            raise InputError(
                "A purification has no pole states or Lanczos vectors of the model: its lines are "
                "transitions between two levels, and its vectors are operators. "
                "For states, use ground_state_params.thermal: sum."
            )
        if self._vectors is None:
            raise InputError("This spectrum has no vectors. Take it from compute(), or load() its file.")
        return self._vectors

    # A pickle holds the entries as an output stores them, so that later releases can read it as they do
    # those.

    def __getstate__(self) -> dict[str, Any]:
        if isinstance(mixture := self.evaluation, Mixture):
            return {"parts": [*map(tuple, mixture.parts)], "recipe": mixture.recipe, "cuts": vars(self.cuts)}
        entries = (
            [dict(self.data)]
            if self.evaluation.entries and not self.evaluation.path
            else self.evaluation.stored
        )
        place = self._vectors and self._vectors.place
        return {"entries": entries, "row": self.row, "cuts": vars(self.cuts), "vectors": place}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "parts" in state:
            mixture = Mixture([Part(*part) for part in state["parts"]], state["recipe"])
            return Spectrum.__init__(self, mixture, 0, Cuts(**state["cuts"]))
        entries, place = state["entries"], state["vectors"]
        if (evaluation := _UNPICKLED.get(id(entries))) is None:
            evaluation = _UNPICKLED[id(entries)] = evaluation_of(entries)
            evaluation.stored = entries
        Spectrum.__init__(
            self, evaluation, state["row"], Cuts(**state["cuts"]), place and OutputVectors(place)
        )


_UNPICKLED: WeakValueDictionary[int, Evaluation] = WeakValueDictionary()
"""The waves of a map share one list of entries in a pickle, and by its id they share the work on it again."""


def evaluation_of(stored: Sequence[Mapping[str, Any]]) -> Evaluation:
    """That of a single operator, of all sites of one path, or of one block of an infinite system."""
    if is_uniform(stored[0]):
        return UniformEvaluation(uniform_entry_from_stored(stored[0]))
    entries = [*map(entry_from_stored, stored)]
    return waves_of(entries) if entries[0].path else OneOperator(evaluated(entries[0]))


def element_of(spectrum: Spectrum, cross: int | str | None) -> Element:
    """The element of A with itself, or with the cross operator of this index or label."""
    return (
        spectrum.element
        if cross in (None, spectrum.label)
        else spectrum.evaluation.cross(spectrum.row, cross)
    )


def lines_of(A: Spectrum, elastic: bool, B: Spectrum | None = None, lines: Lines | None = None) -> Lines:
    """Those of A's spectrum, or the ``lines`` of its element with B, with or without the ``elastic`` one."""
    lines = A.element.lines if lines is None else lines
    if flag(elastic, "elastic") or not (A.operator.neutral and (B or A).operator.neutral):
        return lines
    mean = A.evaluation.mean(A.row)
    of_means = abs(mean) ** 2 if B is None else np.conj(B.evaluation.mean(B.row)) * mean
    return less_the_means(lines, of_means, not A.run.temperature, A.evaluation.scale)


def broadened(
    spectra: Sequence[Spectrum], omega: ArrayLike, eta: Width, shape: Shape, elastic: bool
) -> np.ndarray:
    lines = [lines_of(spectrum, elastic) for spectrum in spectra]
    return curves(lines, resolvent(omega, eta, shape, lines))


def broadened_error(
    spectra: Sequence[Spectrum], omega: ArrayLike, eta: Width, shape: Shape, elastic: bool
) -> np.ndarray:
    G = resolvent(omega, eta, shape, [lines_of(spectrum, elastic) for spectrum in spectra])
    return np.array([spectrum.element.error(G) for spectrum in spectra]) / np.pi


def _checked_times(t: ArrayLike) -> np.ndarray:
    if np.iscomplexobj(t) or not np.isfinite(t).all():
        raise InputError("t is complex or not finite. Give real times.")
    return np.asarray(t, float)
