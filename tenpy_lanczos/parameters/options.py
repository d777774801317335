"""The blocks that this package adds to a TeNPy parameter file."""

import re
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields, replace
from itertools import pairwise
from typing import Any

from ..errors import InputError
from .cleaning import parse_momentum
from .declaring import (
    block_of,
    each,
    factor,
    flag,
    integer,
    is_list,
    one_of,
    option,
    or_all,
    read_block,
    real,
    text,
)

MAX_SITES = 10_000
MAX_CHI = 100_000
MAX_STEPS = 10_000

_index = integer(-(10**6), 10**6)


@dataclass(frozen=True)
class TruncParams:
    chi_max: int | None = option(
        None,
        integer(1, MAX_CHI),
        "Bond dimension of each vector, or of the frames. Default: the ground state's.",
    )
    svd_min: float = option(1e-12, real(0, 0.5), "`compress` drops smaller Schmidt values, as TeNPy does.")
    trunc_cut: float = option(0.0, real(0, 0.5), "`compress` drops states whose weights sum to its square.")
    chi_min: int | None = option(None, integer(0, MAX_CHI), "No effect; lets the block be shared with DMRG.")
    degeneracy_tol: float | None = option(None, real(0), "No effect; lets the block be shared with DMRG.")


@dataclass(frozen=True)
class Converge:
    tolerance: float = option(0.01, real(1e-9, 1), "The relative error to reach.")
    eta: float | None = option(
        None,
        real(1e-300),
        "Of the Lorentzian curve with this half width below `omega_max`, over its inelastic peak.",
    )
    beta: float | None = option(None, real(1e-300), "Instead of `eta`: of G at each z = i (2n + 1) π / β.")


def _converge(value: Any, key: str) -> Converge:
    converge = read_block(Converge, value, key)
    if (converge.eta is None) == (converge.beta is None):
        raise InputError(f"{key} needs exactly one of eta and beta, as in {{tolerance: 0.01, eta: 0.05}}.")
    return converge


@dataclass(frozen=True)
class KrylovParams:
    method: str = option("compress", one_of("compress", "tangent"), "The paper's `compress`, or `tangent`.")
    symmetry: str = option(
        "abelian",
        one_of("abelian", "SU2"),
        "`abelian`, or `SU2` for a singlet ground state: every `chi_max` then counts multiplets.",
    )
    N_steps: int = option(60, integer(1, MAX_STEPS), "Lanczos vectors; for `tangent`, in each cycle.")
    trunc_params: TruncParams = option(TruncParams(), block_of(TruncParams), "See the next table.")
    refits: int = option(2, integer(0, 100), "`tangent`: the most cycles after the first.")
    omega_max: float | None = option(
        None,
        real(),
        "Refits and the stop rule look at poles below it. Default: where 99.9% of the inelastic weight ends.",
    )
    residual_tol: float | None = option(
        None, real(0), "Stop early once all poles below `omega_max` have this residual, or stop improving."
    )
    check: bool = option(
        True, flag, "Do the extra work behind the error estimates, and check the ground state."
    )
    converge: Converge | None = option(
        None, _converge, "Find the steps, refits and bond dimensions that meet a tolerance; see below."
    )


GENEROUS_STEPS = {"compress": 400, "tangent": 3000}
GENEROUS_REFITS = 4
GENEROUS_CHI = 1024
"""The limits of ``converge``, where the user gave none."""
FIRST_CHI = 32
"""Where ``converge`` begins."""


def _krylov_params(block: Any) -> KrylovParams:
    params = read_block(KrylovParams, block, "krylov_params")
    if params.converge is None:
        return params
    if not params.check:
        raise InputError("krylov_params.converge needs the error estimates. Remove check: false.")
    if params.residual_tol is not None:
        raise InputError("krylov_params.converge and residual_tol are two rules for stopping. Remove one.")
    generous: dict[str, Any] = {"N_steps": GENEROUS_STEPS[params.method], "refits": GENEROUS_REFITS}
    return replace(params, **{key: limit for key, limit in generous.items() if block.get(key) is None})


@dataclass(frozen=True)
class GroundStateParams:
    sectors: str = option(
        "fixed",
        one_of("fixed", "search"),
        "`fixed`: the charges of the initial state. `search`: any charges.",
    )
    degenerate: str = option(
        "warn", one_of("warn", "average"), "`average` over all lowest states, or `warn`."
    )
    temperature: float = option(
        0.0, real(0, 1e300), "Above 0: a Boltzmann sum, in the model's unit of energy."
    )
    max_states: int = option(100, integer(1, 10_000), "The most states in an average or a Boltzmann sum.")

    @property
    def is_plain(self) -> bool:
        """Whether it asks for one state, with the charges of the initial one."""
        return self.sectors == "fixed" and self.degenerate == "warn" and not self.temperature


@dataclass(frozen=True)
class SpectrumParams:
    weight_cut: float | None = option(
        None,
        real(0),
        "Report poles of at least this weight. Default: 0.1% of the inelastic weight, or less; see below.",
    )
    residual_cut: float | None = option(
        None, real(0), "Report poles of at most this residual. Default: half the square of the energy scale."
    )


@dataclass(frozen=True)
class RunParams:
    workers: int = option(
        1, integer(1, 4096), "Local processes. Under MPI the ranks are the workers instead."
    )
    max_hours: float | None = option(None, real(0), "Save and exit with status 75 after this wall time.")
    keep_vectors: bool = option(True, flag, "With `false`, delete the vectors once the run has finished.")
    grow: bool = option(
        False, flag, "Continue an output whose `chi_max` was smaller, or that ran without `converge`."
    )


def _opname(value: Any, key: str) -> str:
    """TeNPy's name for each factor of a product such as ``S+ S-``."""
    name = re.sub(
        r"\b(S|Sigma)[\^_]?([+\-xyz])(?!\S)", r"\1\2", text(value, key).replace("\N{MINUS SIGN}", "-")
    )
    return " ".join(re.sub(r"\bS([+-])(?!\S)", lambda m: "Sp" if m[1] == "+" else "Sm", name).split())


def _lat_idx(value: Any, key: str) -> tuple:
    many = is_list(value) and len(value) and is_list(value[0])
    return each(each(_index))(value, key) if many else (each(_index)(value, key),)


def _flat_factors(value: Any, key: str) -> tuple[complex, ...]:
    return sum(each(_flat_factors)(value, key), ()) if is_list(value) else (factor(value, key),)


@dataclass(frozen=True)
class Term:
    ops: tuple[str, ...] = option(MISSING, each(_opname), "Site operators, multiplied in the order written.")
    offsets: tuple[tuple[int, ...], ...] | None = option(
        None, each(each(_index)), "For each, its distance from site j in unit cells: `dx` or `[dx, dy]`."
    )
    u: tuple[int, ...] | None = option(
        None,
        each(integer(0, MAX_SITES)),
        "For each, its place in the unit cell; j then runs over the first one's place. Default: that of j.",
    )
    strength: complex = option(1.0, factor, "A real or complex factor.")


def _term(value: Any, key: str) -> Term:
    term = read_block(Term, value, key)
    if term.offsets is None and term.u is None and len(term.ops) > 1:
        raise InputError(f"{key}.offsets is missing. Give one distance for each of the ops, as in [0, 1].")
    for name in ("offsets", "u"):
        if (given := getattr(term, name)) is not None and len(given) != len(term.ops):
            raise InputError(f"{key}.{name} has {len(given)} entries for {len(term.ops)} ops. Give one each.")
    return term


def _wave_vector(value: Any, key: str) -> tuple[float, ...]:
    return each(parse_momentum)(value, key)


def _one_line(value: Any, key: str) -> str:
    return " ".join(text(str(value) if isinstance(value, int | float) else value, key).split())


@dataclass(frozen=True)
class Corners:
    corners: tuple[tuple[float, ...], ...] = option(
        MISSING, each(_wave_vector), "The wave vectors between which the path runs straight."
    )
    labels: tuple[str, ...] | None = option(
        None, each(_one_line), "A name for each, for the plot. Default: its components."
    )
    points: int = option(50, integer(2, 10_000), "Wave vectors in all, with the corners.")


def _q(value: Any, key: str) -> Any:
    """`Corners`, a list of wave vectors, or a list of numbers whose meaning the lattice decides."""
    if not isinstance(value, Mapping):
        is_nested = is_list(value) and any(map(is_list, value))
        return each(_wave_vector)(value, key) if is_nested else _wave_vector(value, key)
    path = read_block(Corners, value, key)
    count = len(path.corners)
    if count < 2 or any(a == b or len(a) != len(b) for a, b in pairwise(path.corners)):
        raise InputError(f"{key}.corners: give two or more of one length, each other than the one before.")
    if path.labels is not None and len(path.labels) != count:
        raise InputError(f"{key}.labels has {len(path.labels)} entries for {count} corners. Give one each.")
    if path.points < count:
        raise InputError(f"{key}.points is {path.points}. Give at least one for each of the {count} corners.")
    return path


@dataclass(frozen=True)
class OperatorParams:
    opname: str | None = option(None, _opname, "The site operator O, such as `Sp`, `S+` or `Cdu`.")
    terms: tuple[Term, ...] | None = option(
        None, each(_term), "Instead of `opname`: O as a sum of products; see the next table."
    )
    l: Any = option(None, or_all(each(_index)), "Momentum index along x; a list, or `all`.")
    k: Any = option(
        None, or_all(each(parse_momentum)), "Momentum along x, such as `3pi/4`; a list, or `all`."
    )
    q: Any = option(
        None, _q, "A wave vector, in the inverse units of the lattice's positions; a list, or a path."
    )
    lat_idx: Any = option(
        None, or_all(_lat_idx), "One site `[x, u]` or `[x, y, u]`, from 0; a list, or `all`."
    )
    mps_idx: Any = option(None, or_all(each(_index)), "One site by its place in the MPS; a list, or `all`.")
    coefficients: tuple[complex, ...] | None = option(
        None, _flat_factors, "One number for each site, in lattice order: x slowest, then y, then u."
    )
    ky: Any = option(
        None,
        or_all(each(parse_momentum)),
        "With `k` or `l`: transverse momentum, by default 0; a list, or `all`.",
    )
    wave: str = option(
        "travelling",
        one_of("travelling", "standing"),
        "With `k` or `l` on a ring: `travelling`, or `standing` for the real cosine.",
    )
    cell_factors: tuple[complex, ...] | None = option(
        None,
        each(factor),
        "With `k`, `l` or `q`: a factor for each of the n places in the unit cell. Default: 1/√n.",
    )
    cross: Any = option(
        None, lambda value, key: value, "Further operator blocks B, by default with the same O as this one."
    )


_PLACES = ("l", "k", "q", "lat_idx", "mps_idx", "coefficients")

OperatorBlocks = tuple[tuple[str, OperatorParams], ...]
"""Operator blocks, each with its dotted key."""


def _refuse_without_a_momentum(params: OperatorParams, where: str) -> None:
    is_given = {
        "ky": params.ky is not None,
        "wave": params.wave == "standing",
        "cell_factors": params.cell_factors is not None and params.q is None,
    }
    for name in filter(is_given.get, is_given):
        if params.l is None and params.k is None:
            raise InputError(f"{where}.{name} goes with k or l. Remove it, or give a momentum.")


def read_operators(value: Any, key: str = "operator", parent: OperatorParams | None = None) -> OperatorBlocks:
    """One block or a list of them. In the result, ``cross`` holds `OperatorBlocks` too."""
    if value is None:
        raise InputError(f"{key} is missing. Add a block such as 'operator: {{opname: Sp, k: pi}}'.")

    def read(block: Any, where: str) -> tuple[str, OperatorParams]:
        params = read_block(OperatorParams, block, where)
        if parent and params.opname is None and params.terms is None:
            params = replace(params, opname=parent.opname, terms=parent.terms)
        for names in (("opname", "terms"), _PLACES):
            if len(given := [name for name in names if getattr(params, name) is not None]) != 1:
                has = " and ".join(given) or "none of them"
                raise InputError(f"{where} needs exactly one of {', '.join(names)}, and has {has}.")
        _refuse_without_a_momentum(params, where)
        if params.cross is None:
            return where, replace(params, cross=())
        if parent:
            raise InputError(f"{where}.cross: a cross operator has none of its own. List them side by side.")
        return where, replace(params, cross=read_operators(params.cross, f"{where}.cross", params))

    return each(read)(value, key)


@dataclass(frozen=True)
class Settings:
    """The blocks, under their keys in a parameter file."""

    operator: OperatorBlocks
    krylov_params: KrylovParams
    spectrum_params: SpectrumParams
    run_params: RunParams
    ground_state_params: GroundStateParams

    @classmethod
    def read(cls, parameters: Mapping) -> "Settings":
        """From cleaned parameters."""
        settings = cls(
            read_operators(parameters.get("operator")),
            _krylov_params(parameters.get("krylov_params")),
            read_block(SpectrumParams, parameters.get("spectrum_params"), "spectrum_params"),
            read_block(RunParams, parameters.get("run_params"), "run_params"),
            read_block(GroundStateParams, parameters.get("ground_state_params"), "ground_state_params"),
        )
        if settings.krylov_params.symmetry == "SU2" and settings.ground_state_params.temperature:
            raise InputError(
                "krylov_params.symmetry: SU2 takes singlets only, and a temperature needs all states. "
                "Use symmetry: abelian."
            )
        return settings

    def with_chi(self, chi_max: int | None) -> "Settings":
        """These settings, with ``chi_max`` where they leave the bond dimension open."""
        truncation = self.krylov_params.trunc_params
        truncation = replace(truncation, chi_max=truncation.chi_max or chi_max)
        return replace(self, krylov_params=replace(self.krylov_params, trunc_params=truncation))


BLOCKS = tuple(f.name for f in fields(Settings))
