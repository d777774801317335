"""The blocks that this package adds to a TeNPy parameter file.

Each block is a frozen dataclass, and each `option` gives a key's default, its check, and its row in
docs/options.md. `Settings.read` reads them all.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..errors import InputError
from .declaring import (
    LARGEST,
    SMALLEST,
    block_of,
    flag,
    integer,
    one_of,
    option,
    or_zero,
    read_block,
    real,
)
from .operator_block import OperatorBlocks, read_operators

MAX_CHI = 100_000
MAX_STEPS = 10_000
"""The largest bond dimension and number of steps that are accepted."""
GENEROUS_REFITS = 4
GENEROUS_CHI = 1024
"""The limits of ``converge`` on the refits and the bond dimension, if the user gave none."""
FIRST_CHI = 32
"""The bond dimension with which ``converge`` begins, so that its first stage is cheap."""
_WIDTH_TIMES_T_MAX = 3.0


@dataclass(frozen=True)
class TruncParams:
    """The block ``krylov_params.trunc_params``, which says how the Lanczos vectors are truncated."""

    chi_max: int | None = option(
        None,
        integer(1, MAX_CHI),
        "Bond dimension of each vector, or of the frames. Default: the ground state's.",
    )
    svd_min: float = option(
        1e-12, real(0, 0.5), "`compress` and `evolve` drop smaller Schmidt values, as TeNPy does."
    )
    trunc_cut: float = option(0.0, real(0, 0.5), "They also drop states whose weights sum to its square.")
    chi_min: int | None = option(None, integer(0, MAX_CHI), "No effect; lets the block be shared with DMRG.")
    degeneracy_tol: float | None = option(None, real(0), "No effect; lets the block be shared with DMRG.")


@dataclass(frozen=True)
class Converge:
    """The block ``krylov_params.converge``. Exactly one of `eta`, `beta` and `t_max` is given."""

    tolerance: float = option(0.01, real(1e-9, 1), "The relative error to reach.")
    eta: float | None = option(
        None,
        real(SMALLEST),
        "Judge the curve of this width within the window, relative to its inelastic peak.",
    )
    shape: str = option(
        "lorentzian",
        one_of("lorentzian", "gaussian"),
        "That curve is `lorentzian` with the half width `eta`, or `gaussian` with that standard deviation.",
    )
    beta: float | None = option(
        None,
        real(
            SMALLEST,
            advice="It only chooses the frequencies. For zero temperature, leave out "
            "ground_state_params.temperature, and set beta to pi over the lowest frequency that you need.",
        ),
        "Instead of `eta`: judge G at each z = i (2n + 1) π / β.",
    )
    t_max: float | None = option(
        None, real(SMALLEST), "Instead of `eta`: judge C(t) up to this time, relative to C(0)."
    )

    @property
    def width(self) -> float:
        """The least distance of the points that are judged from the real axis, or what takes as much work."""
        return self.eta or (np.pi / self.beta if self.beta else _WIDTH_TIMES_T_MAX / (self.t_max or 0))


def _converge(value: Any, key: str) -> Converge:
    converge = read_block(Converge, value, key)
    if [converge.eta, converge.beta, converge.t_max].count(None) != 2:
        raise InputError(
            f"{key} needs exactly one of eta, beta and t_max, as in {{tolerance: 0.01, eta: 0.05}}."
        )
    if converge.eta is None and converge.shape != "lorentzian":
        raise InputError(f"{key}.shape is that of a curve. Give its width as eta, or remove the key.")
    return converge


@dataclass(frozen=True)
class KrylovParams:
    """The block ``krylov_params``, which says how the vectors are made, and how many."""

    method: str = option(
        "auto",
        one_of("compress", "tangent", "evolve", "auto"),
        "The paper's `compress`, `tangent`, `evolve`, or `auto` for the one that suits the job.",
    )
    symmetry: str = option(
        "abelian",
        one_of("abelian", "SU2"),
        "`abelian`, or `SU2` for a singlet or a purification: every `chi_max` then counts multiplets.",
    )
    N_steps: int | None = option(
        60, integer(1, MAX_STEPS), "Stored vectors; for `tangent`, of the first cycle."
    )
    """It is None only under ``converge``, where that leaves the limit to the method."""
    trunc_params: TruncParams = option(TruncParams(), block_of(TruncParams), "See the next table.")
    refits: int = option(2, integer(0, 100), "`tangent`: the most cycles after the first.")
    refit_steps: int | None = option(
        None, integer(1, MAX_STEPS), "`tangent`: the Lanczos vectors of each refit. Default: `N_steps`."
    )
    time_step: float | None = option(
        None, real(SMALLEST), "`evolve`: the time between stored vectors. Default: from the spectrum's width."
    )
    omega_min: float | None = option(
        None, real(), "The lower end of the window that `omega_max` closes. Default: none."
    )
    omega_max: float | None = option(
        None,
        real(high=np.inf),
        "Refits and the stop rule look at poles below it. Default: where 99.9% of the inelastic weight ends.",
    )
    residual_tol: float | None = option(
        None,
        real(0, LARGEST**2),
        "Stop early once all poles in the window have this residual, or stop improving.",
    )
    check: bool = option(
        True, flag, "Do the extra work behind the error estimates, and check the ground state."
    )
    converge: Converge | None = option(
        None, _converge, "Find the steps, refits and bond dimensions that meet a tolerance; see below."
    )

    @property
    def is_auto(self) -> bool:
        return self.method == "auto"


def _krylov_params(block: Any) -> KrylovParams:
    """Read the block. Under ``converge``, `N_steps` and `refits` are limits, with higher defaults."""
    params = read_block(KrylovParams, block, "krylov_params")
    if params.omega_min is not None and params.omega_max is not None and params.omega_min >= params.omega_max:
        raise InputError(
            f"krylov_params.omega_min is {params.omega_min:g}. "
            f"Give a value below omega_max, which is {params.omega_max:g}."
        )
    if params.converge is None:
        return params
    if not params.check:
        raise InputError("krylov_params.converge needs the error estimates. Remove check: false.")
    if params.residual_tol is not None:
        raise InputError("krylov_params.converge and residual_tol are two rules for stopping. Remove one.")
    if params.refit_steps is not None:
        raise InputError("krylov_params.converge finds the steps itself. Remove refit_steps.")
    generous: dict[str, Any] = {"N_steps": None, "refits": GENEROUS_REFITS}
    return replace(params, **{key: limit for key, limit in generous.items() if block.get(key) is None})


def _temperature(value: Any, key: str) -> float:
    if isinstance(value, float) and value == np.inf:
        return np.inf
    return or_zero(real(SMALLEST, advice="For the ground state, give 0."))(value, key)


@dataclass(frozen=True)
class GroundStateParams:
    """The block ``ground_state_params``, which says on which states A acts."""

    sectors: str = option(
        "auto",
        one_of("fixed", "search", "auto"),
        "`fixed`: the charges of the initial state. `search`: any charges. `auto`: see below.",
    )
    degenerate: str = option(
        "average", one_of("warn", "average"), "`average` over all lowest states, or take one and `warn`."
    )
    temperature: float = option(
        0.0,
        _temperature,
        "In the model's unit of energy. A purification takes `.inf` too.",
    )
    thermal: str = option(
        "auto",
        one_of("sum", "purification", "auto"),
        "A Boltzmann `sum` over low states, a cooled `purification`, or `auto` for a sum if it is short.",
    )
    max_states: int = option(100, integer(1, 10_000), "The most states in an average or a Boltzmann sum.")

    @property
    def is_plain(self) -> bool:
        """Whether the block asks for one state, with the charges of the initial one."""
        return self.sectors == "fixed" and self.degenerate == "warn" and not self.temperature

    @property
    def is_purified(self) -> bool:
        return self.thermal == "purification"


def _ground_state_params(block: Any) -> GroundStateParams:
    params = read_block(GroundStateParams, block, "ground_state_params")
    if params.temperature == np.inf and params.thermal == "sum":
        raise InputError(
            "ground_state_params.temperature is inf, which no sum over low states reaches. "
            "Use thermal: purification."
        )
    if params.is_purified and not params.temperature:
        raise InputError(
            "ground_state_params.thermal: purification needs a temperature above 0. "
            "Give one, or remove thermal for the ground state."
        )
    return params


def unit_name(value: Any, key: str) -> str:
    if not (isinstance(value, str) and value.strip() and value.isprintable()):
        raise InputError(f"{key} is {value!r:.60}. Give the name of a unit, such as meV.")
    return value.strip()


@dataclass(frozen=True)
class SpectrumParams:
    """The block ``spectrum_params``, with the paper's Omega_cut and r_cut. They change no vector."""

    weight_cut: float | None = option(
        None,
        real(0, LARGEST**2),
        "Report poles of at least this weight. Default: 0.1% of the inelastic weight, or less; see below.",
    )
    residual_cut: float | None = option(
        None,
        real(0, np.inf),
        "Report poles of at most this residual. Default: half the square of the energy scale.",
    )
    energy_unit: str | None = option(
        None,
        unit_name,
        "The unit of H, such as `meV`. It labels tables, axes and exports, and converts nothing.",
    )

    @property
    def cuts(self) -> dict[str, float | None]:
        return {"weight_cut": self.weight_cut, "residual_cut": self.residual_cut}


@dataclass(frozen=True)
class RunParams:
    """The block ``run_params``, which says how a job uses the machine and an earlier output."""

    workers: int = option(
        1, integer(1, 4096), "Local processes. Under MPI the ranks are the workers instead."
    )
    max_hours: float | None = option(
        None, real(0, np.inf), "Save and exit with status 75 after this wall time."
    )
    keep_vectors: bool = option(True, flag, "With `false`, delete the vectors once the run has finished.")
    grow: bool = option(
        False, flag, "Continue an output whose `chi_max` was smaller, or that ran without `converge`."
    )


@dataclass(frozen=True)
class Settings:
    """All of this package's blocks, checked and with their defaults, under their keys in a parameter file."""

    operator: OperatorBlocks
    krylov_params: KrylovParams
    spectrum_params: SpectrumParams
    run_params: RunParams
    ground_state_params: GroundStateParams

    @classmethod
    def read(cls, parameters: Mapping) -> "Settings":
        """Read the blocks from parameters that have been through `clean`."""
        settings = cls(
            read_operators(parameters.get("operator")),
            _krylov_params(parameters.get("krylov_params")),
            read_block(SpectrumParams, parameters.get("spectrum_params"), "spectrum_params"),
            read_block(RunParams, parameters.get("run_params"), "run_params"),
            _ground_state_params(parameters.get("ground_state_params")),
        )
        states = settings.ground_state_params
        if settings.krylov_params.symmetry == "SU2" and states.temperature and states.thermal == "sum":
            raise InputError(
                "krylov_params.symmetry: SU2 takes singlets only, and a Boltzmann sum at a temperature "
                "needs all states. Use symmetry: abelian, or ground_state_params.thermal: purification."
            )
        return settings

    def with_method(self, name: str) -> "Settings":
        return replace(self, krylov_params=replace(self.krylov_params, method=name))

    def with_thermal(self, name: str) -> "Settings":
        """A copy with this value of ``thermal``. Above T = 0, ``sectors: auto`` becomes ``search``."""
        states = replace(self.ground_state_params, thermal=name)
        if states.temperature and states.sectors == "auto":
            states = replace(states, sectors="search")
        if states.is_purified:  # The key has no effect then, and must not make another run.
            states = replace(states, degenerate="warn")
        return replace(self, ground_state_params=states)

    def for_the_spectra(self) -> "Settings":
        """Once the ground states are found, ``sectors: auto`` has kept the charges of the initial state."""
        if self.ground_state_params.sectors != "auto":
            return self
        return replace(self, ground_state_params=replace(self.ground_state_params, sectors="fixed"))

    def with_chi(self, chi_max: int | None) -> "Settings":
        """A copy in which the vectors have the bond dimension ``chi_max``, unless the user gave one."""
        truncation = self.krylov_params.trunc_params
        truncation = replace(truncation, chi_max=truncation.chi_max or chi_max)
        return replace(self, krylov_params=replace(self.krylov_params, trunc_params=truncation))


BLOCKS = tuple(f.name for f in fields(Settings))
OPEN_CHOICES = {
    "method": "krylov_params",
    **dict.fromkeys(("sectors", "degenerate", "thermal"), "ground_state_params"),
}
"""The keys, with their blocks, for which a run keeps the default that it began with."""
