"""The reference state |0> of a run, as the recursions see it."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import tenpy

from ..model.hamiltonian import Hamiltonian
from ..operators.requests import Request
from ..parameters.options import MAX_CHI
from ..scheduling.tasks import Assignment
from ..tensors.blocks import Charge, Site, Tensor
from ..tensors.mps import from_arrays
from ..warning_kinds import RunWarning


class MpsKey(NamedTuple):
    """It names one `ReferenceMps`."""

    member: int
    chi_max: int | None
    """The limit on the bond dimension, or None for the MPS that the preparation gave."""


@dataclass(frozen=True)
class ReferenceMps:
    """One member of the reference state at one bond dimension, as plain data that any worker can use.

    The MPS is normalized, left-canonical, and in the form of the run's symmetry.
    """

    chi_max: int | None
    """The limit under which it was made, or None for the state from TeNPy or from the user."""
    arrays: dict[str, np.ndarray]
    energy: float
    """The mean of the generator in this state. It is the paper's E0, from which frequencies are counted."""
    variance: float
    """<(H - E0)^2>, which vanishes if the state is exact."""
    reached_chi: int

    @property
    def charges(self) -> Charge:
        _, _, *charges = self.arrays["sectors"][-1].tolist()
        return tuple(charges)

    def tensors(self, sites: Sequence[Site]) -> list[Tensor]:
        return from_arrays(sites, **self.arrays)


@dataclass(frozen=True)
class ReferenceSummary:
    """The numbers that a recursion stores about its `ReferenceMps`.

    Poles and errors need no more than these.
    """

    chi_max: int | None
    """Which MPS of the member it was, as in `MpsKey`."""
    energy: float
    variance: float
    scale: float
    """The model's unit of energy, `Hamiltonian.scale`."""
    noise: float
    """The rounding error of a matrix element of (H - E0)^2."""
    has_lower_edge: bool
    discarded_in_cooling: float = 0.0
    """`CooledState.discarded`, for a state that was cooled."""

    @property
    def energy_rounding(self) -> float:
        """As for `Hamiltonian`. Unlike a spectrum's own scale, it grows with the largest energy in H."""
        return self.noise / self.scale


class LeftOutStates(NamedTuple):
    """Some of the states that are no members. The ``samples`` are the best that is known of them."""

    probability: float
    samples: tuple[ReferenceMps, ...]


class ReferenceState(ABC):
    """The state ``sum_m p_m |m><m|`` on which A acts. Most runs have one member |m>, the ground state.

    Every member is an eigenstate of the `generator`, up to its variance, and the spectrum of the run is the
    sum of p_m times that of each member. A member exists as several MPS: the one that the preparation gave,
    finer ones for later stages of ``converge``, and coarser ones for the error estimates. An MPS is made when
    it is first asked for, and never changes once it is complete.

    The object is also the `Planner` of its own preparation. When `ready` is empty, `take_members` must
    follow.
    """

    has_lower_edge: ClassVar[bool]
    """True if no level lies far below the first member, as for a ground state."""

    generator: Hamiltonian
    """The operator that generates the dynamics, and that the recursions apply. For ground states it is H."""
    missing_probability: float
    """The estimated probability of the members that are left out."""
    left_out_weights: dict[str, float]
    """By an operator's label, the estimate of its weight in those members. The run measures it with
    `left_out_states`, and it is forgotten when they change."""
    start_chi: int
    """The bond dimension of the state that TeNPy or the user gave."""
    largest_chi: float
    """The bond dimension up to which a member may be refined."""

    def embedded(self, requests: Sequence[Request]) -> list[Request]:
        """The operators on the sites of the `generator`, which may be more than those of the model."""
        return list(requests)

    # Preparing the members. The defaults are those of a single member.

    @property
    @abstractmethod
    def ready(self) -> list[Assignment]:
        """The work that the preparation can do now."""

    @abstractmethod
    def notice(self, done: Hashable) -> None:
        """Plan the preparation again, after one of its tasks."""

    def take_members(self) -> int:
        """Take up what the preparation has found, and return how many of the first members are unchanged."""
        return 1

    def add_members(self, factor: float) -> bool:
        """Go on preparing, to lower the `missing_probability` by this factor.

        Return False if there can be no more members.
        """
        return False

    def left_out_states(self) -> list[LeftOutStates]:
        """The states among which the `missing_probability` is shared, as far as anything is known of them."""
        return []

    @property
    def member_count(self) -> int:
        return 1

    def probabilities(self, members: Sequence[ReferenceSummary]) -> tuple[list[float], list[float]]:
        """The p_m, which add up to 1, and their relative errors."""
        return [1.0], [0.0]

    # The MPS of a member, at several bond dimensions.

    @abstractmethod
    def __getitem__(self, key: MpsKey) -> ReferenceMps: ...

    @abstractmethod
    def work_for(self, key: MpsKey, source: MpsKey) -> list[Assignment]:
        """The next tasks that make the MPS ``key``, finer or coarser, from ``source``.

        The list is empty once it is complete.
        """

    @abstractmethod
    def chi_limit(self, key: MpsKey) -> float:
        """The limit on the bond dimension under which an MPS was made."""

    def deciding_chi(self, key: MpsKey) -> int:
        """The bond dimension that decides how good an MPS is."""
        return self[key].reached_chi

    def to_compare(self, key: MpsKey, coarser: MpsKey) -> MpsKey:
        """The MPS whose difference from ``key`` shows the error of ``key``, given a ``coarser`` one."""
        return coarser

    def is_exact(self, key: MpsKey) -> bool:
        """Whether the variance of an MPS is no more than rounding noise."""
        return self[key].variance <= self.generator.noise_at(self[key].energy)

    def finer(self, key: MpsKey, chi: float) -> MpsKey:
        """The same member with the bond dimension ``chi``, or ``key`` itself if that would be no better."""
        chi = min(chi, self.largest_chi)
        has_room_left = self[key].reached_chi < (self[key].chi_max or 0)
        if self.is_exact(key) or has_room_left or chi <= self.chi_limit(key):
            return key
        return MpsKey(key.member, int(min(chi, MAX_CHI)))

    def summary(self, key: MpsKey) -> ReferenceSummary:
        mps, H = self[key], self.generator
        noise = H.noise_at(mps.energy)
        return ReferenceSummary(key.chi_max, mps.energy, mps.variance, H.scale, noise, self.has_lower_edge)

    # What a run reports, and stores.

    @property
    @abstractmethod
    def charges(self) -> Charge:
        """TeNPy's charges of the first member. They are zero if it is a sum over all charges."""

    @abstractmethod
    def mean_charges(self, best: Sequence[MpsKey]) -> list[float]:
        """The mean of each of TeNPy's charges per site. ``best`` has the finest MPS of each member."""

    def energy(self, key: MpsKey) -> float:
        """The mean of H."""
        return self[key].energy

    @property
    @abstractmethod
    def default_chi(self) -> int | None:
        """The bond dimension of the Lanczos vectors, if the user gave none. None stands for no limit."""

    @property
    @abstractmethod
    def is_real(self) -> bool:
        """Whether the generator and all members are real, so that -k follows from k by conjugation."""

    @abstractmethod
    def psi(self, key: MpsKey) -> tenpy.MPS:
        """One MPS in TeNPy's form."""

    def is_unpolarized_ground_state(self, key: MpsKey) -> bool:
        """Whether the reference state is a single ground state with Sz = 0, as exact results assume."""
        return False

    @abstractmethod
    def warnings(self, best: MpsKey) -> tuple[RunWarning, ...]:
        """What may be wrong with the state. ``best`` is the finest MPS of the first member that is in use."""

    @abstractmethod
    def describe(self, best: Sequence[MpsKey]) -> dict[str, Any]:
        """The output's keys that tell users of the state, such as ``ground_states``.

        ``best`` has the finest MPS of each member, and is empty during the preparation.
        """

    @abstractmethod
    def to_stored(self) -> dict[str, Any]:
        """The output's ``low_states``, from which a later job continues."""
