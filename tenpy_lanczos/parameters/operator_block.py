"""The block ``operator``."""

import re
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, replace
from itertools import pairwise
from typing import Any

from ..errors import InputError
from .cleaning import parse_momentum
from .declaring import (
    each,
    factor,
    integer,
    is_list,
    one_of,
    option,
    or_all,
    read_block,
    text,
)

MAX_SITES = 10_000

_index = integer(-(10**6), 10**6)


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
