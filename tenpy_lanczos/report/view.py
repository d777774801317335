"""The broadening and the ranges of pictures and columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..correlator.accuracy import default_eta
from ..correlator.lines import Lines
from ..errors import InputError
from ..parameters.declaring import LARGEST, SMALLEST, one_of, real
from ..results.broadening import Broadening, Shape, Width, widths_of
from ..results.spectra import Spectrum, lines_of

TRUSTED_WITHIN = 0.01
"""C(t) counts as good while its error is below this share of the inelastic weight."""

# The following numbers only decide what is shown by default.
_LONGEST_TIME = 200.0
"""The default range of times ends here at the latest, in units of 1 / scale."""
_FEWEST_POINTS, _MOST_POINTS = 800, 20_000
"""The limits on the length of a grid of frequencies or times."""
_BAND_QUANTILES = (0.001, 0.996)
"""The shares of the weight that lie below the two ends of the band."""
_FAR = 4.0
"""A range leaves out zero if that lies this many times its own length away."""
_SHORTEST_RANGE = 4.0
"""For that decision a range counts as at least this many energy scales long, even around a single pole."""
_INFLATED = 20.0
"""If the model's energy scale is this many times the spectra's own, it stems from something that they do not
show, such as a deep level."""
_NOISE = 1e-7
"""A spectrum's own scale is rounding noise below this share of the model's."""


@dataclass(frozen=True)
class View:
    """What a user can choose about a curve. The methods fill in each None from the spectra."""

    eta: Width | None = None
    shape: Shape | None = None
    omega_min: float | None = None
    omega_max: float | None = None
    lower_edge: float | None = None
    t_max: float | None = None
    beta: float | None = None
    elastic: bool = True

    def __post_init__(self) -> None:
        one_of("lorentzian", "gaussian")(self.shape or "lorentzian", "shape")
        for name, value in vars(self).items():
            if not (value is None or name in ("shape", "elastic") or (name == "eta" and callable(value))):
                is_frequency = name in ("omega_min", "omega_max", "lower_edge")
                real(-LARGEST if is_frequency else SMALLEST)(value, _named(name))
        if self.omega_min is not None and self.omega_max is not None and self.omega_min >= self.omega_max:
            raise InputError(f"{_named('omega_min')} is {self.omega_min:g}. Give a value below omega_max.")

    def broadening(self, spectra: Sequence[Spectrum]) -> Broadening:
        """The shape is by default the one that ``converge`` has judged."""
        is_gaussian = all(each.run.converge and each.run.converge.shape == "gaussian" for each in spectra)
        shape = self.shape or ("gaussian" if is_gaussian else "lorentzian")
        eta = self.eta if callable(self.eta) else self.width(spectra)
        return Broadening(self.grid(spectra), eta, shape, self.elastic)

    def width(self, spectra: Sequence[Spectrum]) -> float:
        """The broadening. Its default is the eta of ``converge``.

        Without one, it is a quarter of the energy scale, or a round number at which the curves are good if
        that is larger. Of a function, it is the least value at any line.
        """
        if callable(self.eta):
            return widths_of(self.eta, [lines_of(each, self.elastic) for each in spectra])[1].min()
        targets = [spectrum.run.converge for spectrum in spectra]
        if eta := self.eta or max((target.eta or 0.0 for target in targets if target), default=0.0):
            return eta
        usual, resolution = default_eta(_scale(spectra)), _resolution(spectra)
        if resolution <= usual:
            return usual
        digit = 10 ** np.floor(np.log10(resolution))
        return float(f"{np.ceil(resolution / digit) * digit:.1g}")

    def grid(self, spectra: Sequence[Spectrum]) -> np.ndarray:
        """Real frequencies, five to a `width`.

        Each end is the first of these that leaves a range: the one given, that of ``converge``'s window, and
        that of the weight. Below a spectrum far from zero, the range can also start at zero.
        """
        low, high = self._range_of_weight(spectra)
        start, end = _converged_window(spectra)
        # A window that is much wider than the weight would show mostly nothing.
        lows = [low, min(low, 0.0)] if start is None else [max(start, 2 * low - high), low]
        highs = [high] if end is None else [min(end, 2 * high - low), high]
        lows = lows if self.omega_min is None else [self.omega_min]
        highs = highs if self.omega_max is None else [self.omega_max]
        for first, last in product(lows, highs):
            if first < last:
                return _points(first, last, 5 * (last - first) / self.width(spectra))
        if self.omega_max is None:
            raise InputError(
                f"{_named('omega_min')} is {self.omega_min:g}, above all weight. Give one below {high:g}."
            )
        raise InputError(
            f"{_named('omega_max')} is {self.omega_max:g}, below all weight. Give one above {lows[-1]:g}."
        )

    def _range_of_weight(self, spectra: Sequence[Spectrum]) -> tuple[float, float]:
        """It covers 99.5% of all weight with a margin, and zero too unless that is far away."""
        (low, high), margin = _band(spectra, self.elastic), 4 * self.width(spectra)
        if callable(self.eta):
            widths = widths_of(self.eta, [lines_of(each, self.elastic) for each in spectra])
            margin = 4 * np.interp([low, high], *widths).max()
        if carrier(spectra):
            return low - margin, high + margin
        return low - margin if low < margin / 4 else 0.0, max(high + margin, 0.0)

    def frequencies(self, spectra: Sequence[Spectrum]) -> np.ndarray:
        """The z of G(z): Matsubara frequencies if `beta` is given, and otherwise `grid` + i `width`."""
        if self.beta is None:
            return self.grid(spectra) + 1j * self.width(spectra)
        highest = self.omega_max or 10 * np.abs(_band(spectra)).max()
        n = np.arange(int(np.clip(highest * self.beta / (2 * np.pi), 1, _MOST_POINTS)))
        is_fermionic, *others = {spectrum.operator.fermionic for spectrum in spectra}
        if others:
            raise InputError(
                "--beta: fermions and bosons have other frequencies. Choose one kind with --spectrum."
            )
        return 1j * np.pi / self.beta * (2 * n + (1 if is_fermionic else 2))

    def times(self, spectra: Sequence[Spectrum]) -> np.ndarray:
        """The times of C(t). By default they are those of ``converge``, or twice as long as any is good."""
        judged = [
            each.run.converge.t_max for each in spectra if each.run.converge and each.run.converge.t_max
        ]
        end, fastest = self.t_max or max(judged, default=None), np.abs(_band(spectra)).max()
        if end is None:
            t = np.linspace(0, _LONGEST_TIME / _scale(spectra), 1001)
            end = np.clip(2 * max(trusted_until(spectrum, t) for spectrum in spectra), t[100], t[-1])
            if end * fastest > _MOST_POINTS:  # The phase must not turn by more than a radian in a step.
                end = _MOST_POINTS / fastest
        return _points(0, end, 4 * end * fastest)


def require_curves(spectra: Sequence[Spectrum], name: str) -> None:
    """Raise `InputError` if the spectra of what has this ``name`` give nothing to draw or to export."""
    if any(spectrum.evaluation.path and not spectrum.finished for spectrum in spectra):
        raise InputError(
            f"{name} has a map or path whose spectra are known only once all its sites have finished."
        )
    if not any(len(spectrum.findings.lines) for spectrum in spectra):
        raise InputError(f"{name} holds no poles to draw. Its warnings, or the command show, tell why.")


def _named(option: str) -> str:
    """An option as Python and the command line know it."""
    return f"{option} (--{option.replace('_', '-')})"


def carrier(spectra: Sequence[Spectrum]) -> float:
    """A round frequency amid the weight if all of that lies far from zero, and otherwise 0."""
    low, high = _band(spectra)
    length = max(high - low, _SHORTEST_RANGE * _scale(spectra))
    if max(low, -high) <= _FAR * length:
        return 0.0
    return float(round((low + high) / 2, 1 - int(np.floor(np.log10(length)))))


def _resolution(spectra: Sequence[Spectrum]) -> float:
    """That of the worst spectrum that has any.

    The ends of a critical chain spoil a few momenta at almost any eta, so there the typical one counts.
    """
    known = [
        each for each in spectra if np.isfinite(each.resolution) and each.findings.limited_by != "divergence"
    ]
    of_the_ends = [spectrum.resolution for spectrum in known if spectrum.findings.limited_by == "ends"]
    others = [spectrum.resolution for spectrum in known if spectrum.findings.limited_by != "ends"]
    return max([*others, float(np.median(of_the_ends or [0.0]))])


def _converged_window(spectra: Sequence[Spectrum]) -> tuple[float | None, float | None]:
    """The ends of the range in which ``converge`` has judged the curves. An open end is None."""
    targets = [spectrum.run.converge for spectrum in spectra]
    starts = [each.omega_min for each in targets if each and each.eta and each.omega_min is not None]
    ends = [each.omega_max for each in targets if each and each.eta and each.omega_max is not None]
    start = min(starts) if len(starts) == len(targets) else None
    return start, max(ends) if len(ends) == len(targets) else None


def trusted_until(spectrum: Spectrum, t: np.ndarray) -> float:
    """The last of the times ``t`` at which C(t) is good, or 0 if there is none or the error is unknown."""
    inelastic = spectrum.total_weight - spectrum.findings.set_apart(spectrum.total_weight)
    return float(t[spectrum.correlation_error(t) <= TRUSTED_WITHIN * inelastic].max(initial=0.0))


def _points(start: float, end: float, wanted: float) -> np.ndarray:
    return np.linspace(start, end, int(np.clip(wanted, _FEWEST_POINTS, _MOST_POINTS)))


def _scale(spectra: Sequence[Spectrum]) -> float:
    """The model's energy scale, or the spectra's own if the model's is inflated."""
    of_model = spectra[0].evaluation.model_scale
    # If A|0> is an eigenstate, its spectrum has no scale of its own, or only one that is rounding noise.
    scales = [spectrum.evaluation.scale for spectrum in spectra if spectrum.evaluation.has_vectors]
    own = max((scale for scale in scales if _NOISE * of_model < scale != of_model), default=of_model)
    return own if of_model > _INFLATED * own else of_model


def _band(spectra: Sequence[Spectrum], elastic: bool = True) -> np.ndarray:
    """The two frequencies between which nearly all weight of the spectra lies."""
    lines = Lines.joined([lines_of(spectrum, elastic) for spectrum in spectra])
    omega, weight = lines.omega, np.nan_to_num(np.abs(lines.weight))
    if not len(omega):  # A map may have nothing but its Bragg lines.
        return np.zeros(2)
    order = np.argsort(omega)
    ends = np.searchsorted(np.cumsum(weight[order]), weight.sum() * np.array(_BAND_QUANTILES))
    return omega[order][ends]
