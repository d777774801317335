"""One operator's spectrum: what was asked for, what the run has computed, and what follows from that."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..krylov.contribution import Contribution, LeftOut, common_scale
from ..krylov.cuts import PURELY_ELASTIC
from ..krylov.recursion import Recursion
from ..krylov.selection import Poles
from ..operators.waves import WavePath
from ..uncertainty.budget import ConvergeTarget
from ..warning_kinds import RunWarning


@dataclass(frozen=True)
class OperatorInfo:
    """The operator A and its lattice, as far as reports need them. docs/output.md describes each name."""

    label: str
    opname: str
    k: float | None
    l: int | None
    ky: float | None
    q: np.ndarray | None
    corner: str
    L: int
    periodic: bool
    neutral: bool
    """Whether A|0> has the charges of |0>."""
    fermionic: bool
    signature: complex
    """A number that tells operators apart. That of A^dag is its complex conjugate."""
    charges: list[int] | None
    """The charges of A times the first member of the reference state. Format 1 did not store them."""
    heisenberg_J: float | None

    def is_adjoint_of(self, other: "OperatorInfo") -> bool:
        # The tolerance is a round choice that allows for rounding only, whatever the operators' factors.
        return bool(np.isclose(self.signature, np.conj(other.signature), rtol=1e-9, atol=0))


@dataclass(frozen=True)
class SpectrumStatus:
    """How far the work on one operator has come."""

    finished: bool
    stop_reason: str | None
    progress: float
    checked: bool
    """Whether the work behind the error estimates has been done."""


@dataclass(frozen=True)
class Cuts:
    """The paper's Omega_cut and r_cut. None is a default, which follows the weight and the energy scale."""

    weight_cut: float | None
    residual_cut: float | None


def _empty() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True)
class Findings:
    """All that follows from the matrices and the cuts. docs/output.md describes each name.

    `cycle`, `member`, `cross_weight`, the errors and `resolved` have one item for each of the `poles`. An
    error that is not known is NaN.
    """

    poles: Poles
    cycle: np.ndarray
    member: np.ndarray
    cross_weight: np.ndarray
    ritz_cross_weight: np.ndarray
    ritz_omega: np.ndarray = field(default_factory=_empty)
    ritz_weight: np.ndarray = field(default_factory=_empty)
    ritz_residual: np.ndarray = field(default_factory=_empty)
    tridiagonal_omega: np.ndarray = field(default_factory=_empty)
    tridiagonal_weight: np.ndarray = field(default_factory=_empty)
    truncation_error: np.ndarray = field(default_factory=_empty)
    captured_weight: float = 0.0
    omega_error: np.ndarray = field(default_factory=_empty)
    weight_error: np.ndarray = field(default_factory=_empty)
    resolved: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))
    resolution: float = np.nan
    limited_by: str | None = None
    elastic_weight: float = 0.0
    weight_cut: float = np.nan
    residual_cut: float = np.nan
    warnings: tuple[RunWarning, ...] = ()
    """They begin with the entry's `reference_warnings`."""

    def set_apart(self, total_weight: float) -> float:
        """The elastic weight that shares leave out. It is none if it is unknown, or all there is."""
        return self.elastic_weight if self.elastic_weight < (1 - PURELY_ELASTIC) * total_weight else 0.0

    @classmethod
    def empty(cls, cross_count: int) -> "Findings":
        poles = Poles(_empty(), _empty(), _empty(), np.zeros(0, int), np.zeros((0, 0)))
        no_cross_weights = np.zeros((cross_count, 0), complex)
        return cls(poles, np.zeros(0, int), np.zeros(0, int), no_cross_weights, no_cross_weights.copy())


@dataclass(frozen=True)
class Entry:
    """One item of the output's ``spectra``.

    Its spectrum is the sum of its `contributions`, each times its probability. There is at least one, and the
    probabilities add up to 1. The `findings` follow from the other fields, so they can always be computed
    again.
    """

    operator: OperatorInfo
    method: str
    symmetry: str
    contributions: tuple[Contribution, ...]
    """One for each member of the reference state."""
    cross_labels: tuple[str, ...]
    status: SpectrumStatus
    cuts: Cuts
    reference_warnings: tuple[RunWarning, ...]
    """The warnings that concern the reference state or the input, and so every operator of the run."""
    converge: ConvergeTarget | None = None
    missing_probability: float = 0.0
    missing_weight: float = 0.0
    """With `missing_probability`, it says what a Boltzmann sum has left out. See `LeftOut`."""
    cross_missing_weights: dict[str, float] = field(default_factory=dict)
    temperature: float = 0.0
    sectors: str = "fixed"
    thermal: str = "sum"
    """With `temperature` and `sectors`, the options of ``ground_state_params`` that define the ensemble."""
    path: WavePath | None = None
    """If A is a single site that serves a long path of wave vectors, or the momenta of an origin, that
    path."""
    findings: Findings | None = None
    """None until the entry has been evaluated."""

    @property
    def recursion(self) -> Recursion:
        """The main recursion of the first member."""
        return self.contributions[0].main

    @property
    def is_purified(self) -> bool:
        return self.thermal == "purification"

    @property
    def is_of_an_origin(self) -> bool:
        return self.path is not None and self.path.has_origin

    @property
    def model_scale(self) -> float:
        """The model's unit of energy, which the default residual cut follows."""
        return self.recursion.reference.scale

    @cached_property
    def scale(self) -> float:
        """The energy scale of this spectrum, to which errors and thresholds refer."""
        return common_scale(self.contributions)

    @property
    def left_out(self) -> LeftOut:
        return LeftOut(self.missing_probability, self.missing_weight, self.cross_missing_weights)

    @property
    def total_weight(self) -> float:
        return sum(each.probability * each.main.total_weight for each in self.contributions)

    @property
    def first_moment(self) -> float:
        return sum(each.probability * each.main.first_moment for each in self.contributions)

    @property
    def has_vectors(self) -> bool:
        return any(each.main.size for each in self.contributions)
