"""The estimated error of G(z) and of broadened curves, and the limit that causes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..krylov.cuts import inelastic
from ..krylov.recursion import Contribution
from ..operators.waves import WavePath
from .lines import Cross, Kernel, resolvent
from .versions import COARSER_SHARE, Pair, Versions

GOOD = 0.01
"""The error, over the inelastic peak, that defines the resolution."""
_NEARBY = (-1.0, -0.5, 0.0, 0.5, 1.0)
"""An estimate is the maximum over these shifts of Re z, in units of Im z, so that it has no nodes."""
_FINEST, _WIDEST = 1e-12, 1e3
"""The range in which a resolution is looked for, in units of the model's scale."""
_VISIBLE = 1e-7
"""A line with less than this share of the weight cannot hold the maximum of an error."""
_MATSUBARA_POINTS = 60
"""At most this many Matsubara frequencies are tested, evenly spaced on a logarithmic axis."""
EVERY_WAVE = slice(None)


@dataclass(frozen=True)
class ConvergeTarget:
    """What ``converge`` asks for. One of `eta` and `beta` is given."""

    tolerance: float
    eta: float | None
    beta: float | None
    omega_max: float | None


@dataclass(frozen=True)
class ErrorBudget:
    """A relative error, and about how much of it each limit of the run would cause alone."""

    total: float
    causes: dict[str, float]
    """The keys are ``steps``, ``chi``, ``ground_state`` and, for what a Boltzmann sum lacks, ``states``."""
    absolute: float
    """The largest error of G."""

    @property
    def limit(self) -> str:
        return max(self.causes, key=self.causes.__getitem__)


class CurveErrors:
    """The estimated errors of the spectrum that some contributions add up to. Their checks must be done."""

    def __init__(
        self,
        contributions: Sequence[Contribution],
        cross_labels: Sequence[str] = (),
        missing: float = 0.0,
        path: WavePath | None = None,
    ) -> None:
        """``missing`` is the probability of the states that a Boltzmann sum has left out.

        For a site of a ``path``, its wave vectors are the cross operators, and every budget covers them too.
        """
        self._wave_factor = 0.0
        if path is not None:
            contributions = [
                c.with_sums(path.site_labels, path.labels, path.coefficients) for c in contributions
            ]
            cross_labels, self._wave_factor = path.labels, np.abs(path.coefficients[0]).sum()
        self.missing = missing
        self.total_weight = sum(c.probability * c.main.total_weight for c in contributions)
        self.members = [(c.probability, Versions(c, cross_labels)) for c in contributions if c.main.size]
        self.unseen_weight = sum(
            c.probability * c.main.total_weight for c in contributions if not c.main.size
        )
        self.scale = contributions[0].main.reference.scale

    def at(self, z: np.ndarray, kernel_at: Callable[[np.ndarray], Kernel], cross: Cross = None) -> np.ndarray:
        """The error of the response to ``kernel_at(z)``."""
        return np.max([self._pointwise(x, kernel_at(x), cross) for x in _nearby(z)], axis=0)

    def _judged(self, z: np.ndarray) -> np.ndarray:
        """The error of G or, if larger, what all sites of a path would add up to with errors like these."""
        own = self._pointwise(z, resolvent(z))
        if not self._wave_factor:
            return own
        return np.maximum(own, self._wave_factor * self._pointwise(z, resolvent(z), EVERY_WAVE).max(axis=0))

    def _pointwise(self, z: np.ndarray, kernel: Kernel, cross: Cross = None) -> np.ndarray:
        eta = np.maximum(np.abs(z.imag), _FINEST * self.scale)
        error = self.unseen_weight / eta + self._of_missing_states(z)
        for probability, versions in self.members:
            vectors = (
                _of_vectors(versions, z, kernel) if cross is None else _of_cross(versions, z, kernel, cross)
            )
            both = np.hypot(vectors, _of_ground_state(versions, kernel, cross))
            error = error + probability * (both + _of_lines(versions, kernel, cross, *versions.least_errors))
        return error

    def _of_missing_states(self, z: np.ndarray) -> np.ndarray | float:
        """The error from the states that a Boltzmann sum leaves out.

        They would take their share from all lines, and add lines of their own, of which some coincide.
        """
        if not self.missing:
            return 0.0
        eta = np.maximum(np.abs(z.imag), _FINEST * self.scale)
        return self.missing * (np.abs(self.green(z)) + self.total_weight / np.sqrt(eta * (eta + self.scale)))

    def green(self, z: np.ndarray) -> np.ndarray:
        return sum(
            (p * versions.whole.lines.response(resolvent(z)) for p, versions in self.members),
            np.zeros(z.shape),
        )

    def budget(self, target: ConvergeTarget) -> ErrorBudget:
        """The error in the measure that ``converge`` uses: on a curve, or at the Matsubara frequencies."""
        if target.eta is not None:
            return self.curve_budget(target.eta, target.omega_max)
        assert target.beta is not None
        highest = max(_WIDEST * self.scale * target.beta, 1.0)
        n = np.unique(np.floor(np.geomspace(1, highest, _MATSUBARA_POINTS))) - 1
        return self.green_budget(1j * (2 * n + 1) * np.pi / target.beta)

    def green_budget(self, z: np.ndarray) -> ErrorBudget:
        """The largest error over |G| at these points."""
        return self._budget(z, np.abs(self.green(z)))

    def curve_budget(self, eta: float, omega_max: float | None = None) -> ErrorBudget:
        """The largest error of the Lorentzian curve below ``omega_max``, over its inelastic peak."""
        z = self._samples(eta)
        peak = self._peak(z)
        if omega_max is not None:
            z = np.append(z[z.real <= omega_max], omega_max + 1j * eta)
        return self._budget(z, peak)

    def _budget(self, z: np.ndarray, size: np.ndarray | float) -> ErrorBudget:
        if not self.members:
            return ErrorBudget(np.inf, {"chi": np.inf}, np.inf)
        errors, causes = np.max(list(map(self._judged, _nearby(z))), axis=0), np.zeros((4, len(z)))
        for probability, versions in self.members:
            causes[:3] += probability * np.array(_causes(versions, z))
        causes[1] += self.unseen_weight / np.abs(z.imag)
        causes[3] = self._of_missing_states(z)
        largest = np.max(causes / size, axis=1).tolist()
        shares = dict(zip(("steps", "chi", "ground_state", "states"), largest, strict=True))
        return ErrorBudget(float(np.max(errors / size)), shares, float(errors.max()))

    def resolution(self) -> float:
        """The least eta at which the Lorentzian curve is `GOOD`, or infinity if there is none."""

        def is_good(eta: float) -> bool:
            z = self._samples(eta)
            return bool(self._judged(z).max() <= GOOD * self._peak(z))

        if not self.members:
            return np.inf
        good = self.scale
        while not is_good(good):
            good *= 4
            if good > _WIDEST * self.scale:
                return np.inf
        while good > _FINEST * self.scale and is_good(good / 4):
            good /= 4
        for step in 4.0 ** (0.5 ** np.arange(1, 6)):
            if is_good(good / step):
                good /= step
        return float(good)

    def _samples(self, eta: float) -> np.ndarray:
        """Points beside the lines of every version, where curves and their errors have their maxima."""
        positions = [np.zeros(0)]
        for probability, versions in self.members:
            for pair in filter(None, (versions.by_residuals, versions.by_check)):
                for lines in pair.ours, pair.other:
                    positions.append(
                        lines.omega[probability * lines.weight() > _VISIBLE * lines.weight().sum()]
                    )
        spacing = eta / 3
        below = np.floor(np.concatenate(positions) / spacing)
        return spacing * np.unique(below[:, None] + np.arange(-1, 3)) + 1j * eta

    def _peak(self, z: np.ndarray) -> float:
        """The maximum of -Im G over these points, without the elastic line."""
        curve = np.zeros(z.shape)
        sets = [(probability, versions.whole.ritz) for probability, versions in self.members]
        for (probability, ritz), weight in zip(sets, inelastic(sets, self.scale), strict=True):
            curve -= probability * resolvent(z)(ritz.omega).imag @ weight
        return float(curve.max(initial=0.0))


def _nearby(z: np.ndarray) -> list[np.ndarray]:
    return [z + step * z.imag for step in _NEARBY]


def _coarser(pair: Pair | None, versions: Versions, z: np.ndarray, kernel: Kernel) -> np.ndarray:
    """The error that a coarser first cycle points to. It cannot exceed what the residuals allow."""
    if pair is None:
        return np.zeros(z.shape)
    with np.errstate(divide="ignore"):
        allowed = versions.whole.ritz.residual_at(z) / np.abs(z.imag)
    return np.minimum(COARSER_SHARE * pair.difference(kernel) * versions.gain_of_refits(z), allowed)


def _of_vectors(versions: Versions, z: np.ndarray, kernel: Kernel) -> np.ndarray:
    estimates = (
        versions.by_residuals.difference(kernel),
        _coarser(versions.by_check, versions, z, kernel),
        _stray(versions, z),
    )
    return np.max(estimates, axis=0) + versions.lost_weight / (np.abs(z.imag) + versions.whole.basis.scale)


def _stray(versions: Versions, z: np.ndarray) -> np.ndarray:
    """The error from Ritz states with large residuals, whose lines may lie anywhere up to their neighbours.

    As in Gaussian quadrature, that ceases to matter once eta exceeds their spacing.
    """
    ritz, scale = versions.whole.ritz, versions.whole.basis.scale
    eta, distance = np.abs(z.imag)[..., None] + _FINEST * scale, z.real[..., None] - ritz.omega
    below, above = versions.whole.room
    reach = np.where(distance < 0, below, above)
    window = np.maximum(reach - np.abs(distance), 0.0) / (reach + _FINEST * scale)
    visible = np.exp(-3 * np.pi * eta / (below + above + _FINEST * scale))
    return (np.sqrt(window) * visible / eta) @ (versions.whole.blur * ritz.weight)


def _of_cross(versions: Versions, z: np.ndarray, kernel: Kernel, cross: Cross) -> np.ndarray:
    """The vectors' error for a cross operator B.

    B|0> lies largely outside the basis, so this error is of first order in the residual, not of second.
    """
    error = versions.by_residuals.difference(kernel, cross)
    if coarser := versions.by_check or versions.by_fewer_steps:
        residual = np.sqrt(versions.whole.ritz.residual_at(z) + versions.lost_weight)
        allowed = np.multiply.outer(
            versions.cross_norm(cross), residual / (np.abs(z.imag) + _FINEST * versions.whole.basis.scale)
        )
        difference = coarser.difference(kernel, cross) * np.sqrt(versions.gain_of_refits(z))
        error = np.maximum(error, np.minimum(difference, allowed))
    return error


def _of_ground_state(versions: Versions, kernel: Kernel, cross: Cross = None) -> np.ndarray:
    shift, amplitude_error = versions.by_variance
    error = _of_lines(versions, kernel, cross, shift, amplitude_error + versions.probability_error)
    if versions.by_ground_state is None:
        return error
    both_ends = 1 if cross is None else 2  # Only A met the coarser state, so its error stands in for B's.
    difference = versions.by_ground_state.difference(kernel, cross)
    return error + both_ends * versions.ground_state_share * difference


def _of_lines(versions: Versions, kernel: Kernel, cross: Cross, shift: float, relative: float) -> np.ndarray:
    """The error if every line is off by ``shift`` in position, and by the share ``relative`` in weight."""
    lines = versions.whole.lines
    size, weight = np.abs(kernel(lines.omega)), np.abs(lines.weight(cross))
    return relative * np.inner(np.maximum(weight, lines.weight()), size) + shift * np.inner(weight, size**2)


def _causes(versions: Versions, z: np.ndarray) -> list[np.ndarray]:
    """The errors from the steps, from the bond dimension of the vectors, and from the reference state."""
    kernel, gain = resolvent(z), versions.gain_of_refits(z)
    steps, chi = (gain * pair.difference(kernel) for pair in versions.by_cause)
    fewer_steps = _coarser(versions.by_fewer_steps, versions, z, kernel)
    chi = np.maximum(chi, _coarser(versions.by_check, versions, z, kernel) - fewer_steps)
    ground_state = _of_ground_state(versions, kernel)
    return [np.maximum(steps, fewer_steps), chi, ground_state]
