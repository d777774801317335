"""The accuracy or the sizes that the parameters ask of an infinite system, and the ladder of its stages."""

from dataclasses import dataclass
from math import inf, log2
from typing import NamedTuple

from ...correlator.accuracy import ConvergeTarget, default_eta
from ...correlator.constants import CHECK_CHI, GOOD_CURVE
from ...errors import InputError
from ...parameters.checked import Parameters
from ...parameters.options import GENEROUS_CHI
from ...states.ground.tenpy_engine import chi_of

DEFAULT_LIMIT = 128
"""A run without a size or a goal goes no further than this bond dimension."""
LEAST_CHI = 4
"""The check of a smaller state would be too poor to tell any error."""
_FIRST_CHI = {"abelian": 32, "SU2": 23}
_SERVES_AS_CHECK = (0.45, 0.85)
"""A stage can serve as a check if its share of the bond dimension lies in this range."""


class StageSize(NamedTuple):
    state: int
    vectors: int


@dataclass(frozen=True)
class Aims:
    """A size that is given stays as it is. The others rise until the `target` is met, or their limit."""

    target: ConvergeTarget
    first_chi: int
    chi_limit: int
    state_limit: float
    share: float
    """The state's bond dimension over that of the vectors."""
    step_limit: float
    has_fixed_steps: bool

    @classmethod
    def of(cls, parameters: Parameters, scale: float, share: float) -> "Aims":
        params = parameters.settings.krylov_params
        chi, state = (
            params.trunc_params.chi_max,
            chi_of(parameters.given.get("algorithm_params", {}), 0) or inf,
        )
        if chi and chi < LEAST_CHI:
            raise InputError(
                f"krylov_params.trunc_params.chi_max is {chi}. An infinite system needs at least {LEAST_CHI}."
            )
        state = max(state, LEAST_CHI)
        steps = max(params.N_steps - 1, 1) if params.N_steps and gives_steps(parameters) else inf
        target = ConvergeTarget.of(params)
        if target is None and (chi or not params.check):
            first = limit = chi or DEFAULT_LIMIT
            share = min(state / limit, 1.0) if state < inf else share
        else:
            # Vectors far larger than the state could only follow its error.
            limit = chi or int(min(GENEROUS_CHI if target else DEFAULT_LIMIT, 2 * state / share))
            first = min(_FIRST_CHI[params.symmetry], limit)
        goal = target or ConvergeTarget(
            GOOD_CURVE, default_eta(scale), omega_max=params.omega_max, omega_min=params.omega_min
        )
        return cls(goal, first, limit, state, share, steps, target is None and steps < inf)

    def size(self, chi: int) -> StageSize:
        return StageSize(int(min(max(_on_the_ladder(self.share * chi), LEAST_CHI), self.state_limit)), chi)

    def larger(self, size: StageSize, factor: float) -> StageSize:
        """A stage within 20% of the limit is passed over."""
        chi = _on_the_ladder(factor * size.vectors)
        return max(size, self.size(self.chi_limit if 1.2 * chi > self.chi_limit else chi))


def gives_steps(parameters: Parameters) -> bool:
    return (parameters.given.get("krylov_params") or {}).get("N_steps") is not None


def coarser(size: StageSize) -> StageSize:
    return StageSize(*(_on_the_ladder(CHECK_CHI * chi) for chi in size))


def serves_as_check(check: StageSize, main: StageSize) -> bool:
    least, most = _SERVES_AS_CHECK
    return check == coarser(main) or all(least * b <= a <= most * b for a, b in zip(check, main, strict=True))


def _on_the_ladder(chi: float) -> int:
    """The nearest of 8, 11, 16, 23, 32, ... if that is close, so that stages can share states."""
    rung = 2 ** (round(2 * log2(chi)) / 2)
    return max(round(rung if abs(rung / chi - 1) < 0.06 else chi), 1)
