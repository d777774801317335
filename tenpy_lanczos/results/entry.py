"""One operator's share of an output: what was asked for, what the run has computed, and what follows."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..correlator.accuracy import ConvergeTarget
from ..correlator.lines import Lines, empty
from ..correlator.poles import ListedPoles
from ..correlator.source import Source
from ..krylov.contribution import Contribution, LeftOut
from ..krylov.cuts import PURELY_ELASTIC
from ..model.system import System
from ..operators.profiles import is_ring, momentum_label
from ..operators.waves import WavePath
from ..parameters.options import Settings
from ..warning_kinds import RunWarning


@dataclass(frozen=True)
class OperatorInfo:
    """The operator A, as far as reports need it. docs/output.md describes each name."""

    label: str
    opname: str
    block: str
    """The key of the operator block that asked for A."""
    k: float | None
    l: int | None
    ky: float | None
    q: np.ndarray | None
    corner: str
    neutral: bool
    """Whether A|0> has the charges of |0>."""
    fermionic: bool
    signature: complex
    """A number that tells operators apart. That of A^dag is its complex conjugate."""
    charges: list[int] | None
    """The charges of A times the first member of the reference state, if they are known."""

    @property
    def is_wave(self) -> bool:
        return self.k is not None or self.q is not None

    @property
    def qualifiers(self) -> str:
        """What follows the momentum in the label of a wave, such as its ky and its origin."""
        return self.label.removeprefix(f"{self.opname} {momentum_label(self.k, self.l, self.q)}")

    def is_adjoint_of(self, other: "OperatorInfo") -> bool:
        return bool(np.isclose(self.signature, np.conj(other.signature), rtol=1e-9, atol=0))


class Geometry(NamedTuple):
    """Where the sites of the lattice lie, in the frame of ``q``."""

    basis: np.ndarray
    """The step from one unit cell to the next, with a row for each axis."""
    positions: np.ndarray
    """Those of the sites within the unit cell."""
    lengths: np.ndarray
    """The number of cells along each axis. Along an infinite one, it is that of the MPS's cell."""


@dataclass(frozen=True)
class RunInfo:
    """The system and the settings behind a spectrum. docs/output.md describes each name."""

    L: float
    """The length along x. It is a whole number, or infinite."""
    periodic: bool
    heisenberg_J: float | None
    method: str
    symmetry: str
    temperature: float
    sectors: str
    thermal: str
    energy_unit: str | None
    counts_particles: bool | None
    """Whether a conserved charge is a number of particles, or None if that is not known."""
    lattice: Geometry | None
    converge: ConvergeTarget | None
    warnings: tuple[RunWarning, ...]
    """Those that concern the reference state or the input."""

    @classmethod
    def of(
        cls, system: System, settings: Settings, heisenberg_J: float | None, warnings: Iterable[RunWarning]
    ) -> "RunInfo":
        lat, params, states = system.lat, settings.krylov_params, settings.ground_state_params
        is_infinite, charges = system.cell is not None, lat.unit_cell[0].leg.chinfo
        return cls(
            L=np.inf if is_infinite else int(lat.Ls[0]),
            periodic=is_infinite or is_ring(lat),
            heisenberg_J=heisenberg_J,
            method=params.method,
            symmetry=params.symmetry,
            temperature=states.temperature,
            sectors=states.sectors,
            thermal=states.thermal,
            energy_unit=settings.spectrum_params.energy_unit,
            counts_particles=any(
                "N" in name and mod == 1 for name, mod in zip(charges.names, charges.mod, strict=True)
            ),
            lattice=Geometry(
                np.array(lat.basis, float), np.array(lat.unit_cell_positions, float), np.array(lat.Ls)
            ),
            converge=ConvergeTarget.of(params),
            warnings=tuple(warnings),
        )

    def scaled(self, factor: float, energy_unit: str | None) -> "RunInfo":
        """That of the same run, if all of H and the temperature were larger by this ``factor``."""
        powers = {"eta": 1, "omega_min": 1, "omega_max": 1, "beta": -1, "t_max": -1}
        goal: dict = {
            key: x and x * factor**n for key, n in powers.items() for x in [getattr(self.converge, key, None)]
        }
        return replace(
            self,
            heisenberg_J=self.heisenberg_J and factor * self.heisenberg_J,
            temperature=factor * self.temperature,
            energy_unit=energy_unit,
            converge=self.converge and replace(self.converge, **goal),
        )

    @property
    def is_infinite(self) -> bool:
        return bool(np.isinf(self.L))

    @property
    def is_purified(self) -> bool:
        return self.thermal == "purification"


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

    weight_cut: float | None = None
    residual_cut: float | None = None


@dataclass(frozen=True)
class Findings:
    """All that follows from the matrices and the cuts. docs/output.md describes each name."""

    poles: ListedPoles
    lines: Lines
    """The complete Ritz set, in ascending order."""
    ritz_cross_weight: np.ndarray
    captured_weight: float = 0.0
    elastic_weight: float = 0.0
    elastic_weight_error: float = np.nan
    resolution: float = np.nan
    limited_by: str | None = None
    weight_cut: float = np.nan
    residual_cut: float = np.nan
    warnings: tuple[RunWarning, ...] = ()
    """They begin with those of the `RunInfo`."""
    tridiagonal_omega: np.ndarray = field(default_factory=empty)
    tridiagonal_weight: np.ndarray = field(default_factory=empty)
    truncation_error: np.ndarray = field(default_factory=empty)

    def set_apart(self, total_weight: float) -> float:
        """The elastic weight that shares leave out. It is none if it is unknown, or all there is."""
        return self.elastic_weight if self.elastic_weight < (1 - PURELY_ELASTIC) * total_weight else 0.0

    @classmethod
    def none(cls, cross_count: int) -> "Findings":
        return cls(ListedPoles.none(cross_count), Lines(), np.zeros((cross_count, 0), complex))


@dataclass(frozen=True)
class Entry:
    """One item of the output's ``spectra``. Its `findings` can always be computed again from the rest."""

    operator: OperatorInfo
    run: RunInfo
    status: SpectrumStatus
    contributions: tuple[Contribution, ...]
    cross_labels: tuple[str, ...]
    left_out: LeftOut
    cuts: Cuts
    path: WavePath | None
    """If A acts on a single site only so that many waves can be summed from it, those waves."""
    findings: Findings | None = None
    """None until the entry has been evaluated."""

    @cached_property
    def source(self) -> Source:
        label, checked = self.operator.label, self.status.checked
        return Source(label, self.contributions, self.cross_labels, self.left_out, checked)
