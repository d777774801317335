"""Cooling a purification, by TDVP in imaginary time."""

from dataclasses import dataclass, replace
from math import ceil, inf, nan, sqrt

import numpy as np

from ...model.hamiltonian import Hamiltonian
from ...scheduling.tasks import Task
from ...tensors.elements import matrix_elements
from ...tensors.mpo import Mpo
from ...tensors.mps import Mps, bond_dimension, to_arrays
from ...tensors.tdvp import Tdvp
from ...tensors.truncation import Truncation, compressed, normalized
from ..reference import ReferenceMps
from ..workspace import Workspace

_SVD_MIN = 1e-12
"""Smaller Schmidt values are dropped, as for a ground state."""
_TOLERANCE = 1e-10
"""The error of one local exponential, far below what truncation leaves."""
_ROUNDED_WEIGHT = 1e-14
"""A discarded weight is a difference from 1, and up to this much of it is rounding."""
_BETA_STEP = 2.0
"""At `_STEP_CHI`, a sweep raises beta by about this over the largest local energy."""
_STEP_CHI = 32
"""The steps shrink like one over the bond dimension, and their error like its square. So a state at another
bond dimension has other steps too, and its difference shows both errors."""
_STABLE_CHI = 16
"""Below this bond dimension the steps grow no further, since TDVP also evolves backward, which heats."""


@dataclass(frozen=True)
class CooledState(ReferenceMps):
    """|beta> at one bond dimension. Its `energy` is that of L, and so zero."""

    beta: float
    is_exact: bool
    """Whether the bonds have had room for the whole state so far."""
    discarded: float
    """The weight that truncation has taken so far, from the worst bond of each half-sweep."""
    sweeps_left: int = 0
    """The sweeps that it still needs to reach the run's temperature."""
    thermal_energy: float = nan
    """The mean of H."""

    @property
    def is_measured(self) -> bool:
        """The `variance` and the `thermal_energy` are NaN until the state has been cooled to the end."""
        return not np.isnan(self.variance)


def _beyond_rounding(discarded: float) -> float:
    return discarded if discarded > _ROUNDED_WEIGHT else 0.0


def hot_state(state: Mps, chi: int) -> CooledState:
    """|1> at the bond dimension ``chi``, which only a fixed sector of a long chain can exceed."""
    cut, norm = normalized(compressed(state, Truncation(chi, _SVD_MIN)))
    is_whole, lost = bond_dimension(state) <= chi, _beyond_rounding(1 - norm**2)
    return CooledState(
        chi, to_arrays(cut), 0.0, nan, bond_dimension(cut), beta=0.0, is_exact=is_whole, discarded=lost
    )


def sweeps_for(beta: float, local_energy: float, chi: int) -> int:
    """The number of sweeps in which a state is cooled by this much."""
    return ceil(max(chi, _STABLE_CHI) / _STEP_CHI * (1 + beta * local_energy / _BETA_STEP)) if beta else 0


def least_energy_error(state: CooledState, L: Hamiltonian) -> float:
    """The error of the thermal energy that two cooled states can share, so that no difference shows it.

    An error of the state changes the energy in first order by twice the spread of H. That spread is at most
    the one at infinite temperature, and falls with T, since a site's heat capacity is near 1/4 or below.
    In second order, the error leads to states that are far from rest under L.
    """
    sites = len(L.sites) / 2
    twice_the_spread = min(sqrt(2) * L.size, sqrt(sites) / state.beta if state.beta else inf)
    of_truncation = sqrt(state.discarded) * twice_the_spread + state.variance / L.size
    of_exponentials = _TOLERANCE * min(state.beta * L.size, 1.0) * L.size
    return of_truncation + of_exponentials + _SVD_MIN * sites * L.size + L.energy_rounding


@dataclass(frozen=True)
class Cool(Task[dict[int, CooledState], CooledState]):
    """One sweep towards ``beta``, under ``both``, which is H + H'. After the last, the state is measured."""

    start: CooledState
    beta: float
    both: Mpo
    size: float
    """The root mean square of H + H'."""

    def run(self, workspace: Workspace) -> CooledState:
        start, L = self.start, workspace.generator
        if not start.sweeps_left:
            return self._measured(L, start)
        truncation, step = Truncation(start.chi_max, _SVD_MIN), (self.beta - start.beta) / start.sweeps_left
        tdvp = workspace.cached(
            ("cooling", truncation), lambda: Tdvp.of_chain(self.both, self.size, start.charges, truncation)
        )
        mps = start.tensors(L.sites)
        has_spare_states = start.beta and not start.is_measured
        state = tdvp.taken_up(mps) if has_spare_states else tdvp.with_spare_states(mps)
        # A short step needs more digits, since all that it adds to the state is as small as the step itself.
        tolerance, discarded = _TOLERANCE * min(step / 8 * self.size, 1.0), start.discarded
        for _ in range(2):
            state = tdvp.half_sweep(state, -step / 8, tolerance)
            discarded += _beyond_rounding(max(state.discarded))
        is_exact = start.is_exact and tdvp.is_exact
        return replace(
            start,
            arrays=to_arrays(state.mps),
            beta=start.beta + step,
            is_exact=is_exact,
            discarded=discarded,
            sweeps_left=start.sweeps_left - 1,
            variance=nan,
            thermal_energy=nan,
        )

    def _measured(self, L: Hamiltonian, state: CooledState) -> CooledState:
        mps, _ = normalized(compressed(state.tensors(L.sites), Truncation(state.chi_max, _SVD_MIN)))
        return replace(
            state,
            arrays=to_arrays(mps),
            reached_chi=bond_dimension(mps),
            beta=self.beta,
            variance=max(L.moments(mps)[1], 0.0),
            thermal_energy=float(matrix_elements([mps], self.both, mps)[0, 0].real) / 2,
        )

    def enter(self, record: dict[int, CooledState], result: CooledState) -> None:
        assert result.chi_max is not None
        record[result.chi_max] = result
