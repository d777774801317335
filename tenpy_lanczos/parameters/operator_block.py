"""The options of the block ``operator``, which describes A = sum_j c_j O_j.

This module checks what can be checked without the lattice. The folder operators/ builds A from the result.
"""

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
"""The most sites of a lattice. The limit catches a mistyped size before a model is built."""

_index = integer(-(10**6), 10**6)
"""The check of an index or a distance. Its range is generous, because the lattice is not known here."""


def _opname(value: Any, key: str) -> str:
    """Check the name of a site operator, or of a product of them, and return it as TeNPy spells it.

    For example, ``S^+ S_z`` becomes ``Sp Sz``.
    """
    name = text(value, key).replace("\N{MINUS SIGN}", "-")
    name = re.sub(r"\b(S|Sigma)[\^_]?([+\-xyz])(?!\S)", r"\1\2", name)
    name = re.sub(r"\bS([+-])(?!\S)", lambda match: "Sp" if match[1] == "+" else "Sm", name)
    return " ".join(name.split())


def _lat_idx(value: Any, key: str) -> tuple:
    """Check one lattice index or a list of them, and return a tuple of lattice indices in either case."""
    one_site = each(_index)
    is_list_of_sites = is_list(value) and len(value) and is_list(value[0])
    return each(one_site)(value, key) if is_list_of_sites else (one_site(value, key),)


def _flat_factors(value: Any, key: str) -> tuple[complex, ...]:
    """Check numbers in lists of any depth, and return them as one flat tuple."""
    return sum(each(_flat_factors)(value, key), ()) if is_list(value) else (factor(value, key),)


@dataclass(frozen=True)
class Term:
    """One entry of ``terms``: ``strength`` times a product of site operators near the site j.

    Once it is read, ``offsets`` and ``u`` are each None or have one entry for each of the ``ops``.
    """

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


def _origin(value: Any, key: str) -> str | tuple[int, ...]:
    if isinstance(value, str) and not value.lstrip("-").isdecimal():
        return one_of("center")(value, key)
    return each(_index)(value, key)


def _one_line(value: Any, key: str) -> str:
    """Check a label, which may be written as a number, and return it as text on one line."""
    return " ".join(text(str(value) if isinstance(value, int | float) else value, key).split())


@dataclass(frozen=True)
class Corners:
    """A path through wave vectors, given by its corners.

    Once it is read, it has at least two corners, all with the same number of components, and no corner
    equals the one before it.
    """

    corners: tuple[tuple[float, ...], ...] = option(
        MISSING, each(_wave_vector), "The wave vectors between which the path runs straight."
    )
    labels: tuple[str, ...] | None = option(
        None, each(_one_line), "A name for each, for the plot. Default: its components."
    )
    points: int = option(50, integer(2, 10_000), "Wave vectors in all, with the corners.")


def _q(value: Any, key: str) -> Any:
    """Check ``q``, and return `Corners`, a tuple of wave vectors, or a tuple of numbers.

    The numbers are several wave vectors on a chain, and the components of one on any other lattice.
    """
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
    """One ``operator`` block. It stands for several operators if it lists several momenta or sites.

    In a block from `read_operators`, exactly one of ``opname`` and ``terms`` gives O, and exactly one of
    `_COEFFICIENT_KEYS` gives the c_j. ``l``, ``k``, ``ky``, ``lat_idx`` and ``mps_idx`` are each None,
    ``"all"`` or a tuple, and ``cross`` holds `OperatorBlocks`. A block with ``components`` has become one
    block for each of them, which has that one as its ``opname``.
    """

    opname: str | None = option(None, _opname, "The site operator O, such as `Sp`, `S+` or `Cdu`.")
    terms: tuple[Term, ...] | None = option(
        None, each(_term), "Instead of `opname`: O as a sum of products; see below."
    )
    components: tuple[str, ...] | None = option(
        None,
        each(_opname),
        "Instead of `opname`: several, such as `[Sx, Sy, Sz]`, each with the others as cross operators.",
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
    origin: Any = option(
        None,
        _origin,
        "With `k`, `l` or `q`: all momenta from one unit cell, which is `center`, `[x]` or `[x, y]`.",
    )
    cross: Any = option(
        None, lambda value, key: value, "Further operator blocks B, by default with the same O as this one."
    )


_COEFFICIENT_KEYS = ("l", "k", "q", "lat_idx", "mps_idx", "coefficients")
"""Each of these keys is one way to give the coefficients c_j."""

OperatorBlocks = tuple[tuple[str, OperatorParams], ...]
"""Operator blocks, each with its dotted key."""


def _refuse_without_a_momentum(params: OperatorParams, where: str) -> None:
    """Refuse the options that only modify a momentum ``k`` or ``l``, if the block has neither."""
    is_given = {
        "ky": params.ky is not None,
        "wave": params.wave == "standing",
        "cell_factors": params.cell_factors is not None and params.q is None,
    }
    for name, given in is_given.items():
        if given and params.l is None and params.k is None:
            raise InputError(f"{where}.{name} goes with k or l. Remove it, or give a momentum.")


def _check_origin(params: OperatorParams, where: str, is_cross: bool) -> None:
    if params.origin is None:
        return
    if params.k is None and params.l is None and params.q is None:
        raise InputError(f"{where}.origin goes with k, l or q. Remove it, or give the momenta.")
    if is_cross or params.cross is not None:
        raise InputError(f"{where}.origin does not go with cross operators. Give those a block without it.")
    if params.wave == "standing":
        raise InputError(f"{where}.origin gives the travelling waves from real vectors already. Remove wave.")


def _require_exactly_one(params: OperatorParams, names: tuple[str, ...], where: str) -> None:
    given = [name for name in names if getattr(params, name) is not None]
    if len(given) != 1:
        has = " and ".join(given) or "none of them"
        raise InputError(f"{where} needs exactly one of {', '.join(names)}, and has {has}.")


def read_operators(value: Any, key: str = "operator", parent: OperatorParams | None = None) -> OperatorBlocks:
    """Check one ``operator`` block or a list of them, and return each with its dotted key.

    ``parent`` is given for the blocks under ``cross``, which take its O if they name none of their own.
    """
    if value is None:
        raise InputError(f"{key} is missing. Add a block such as 'operator: {{opname: Sp, k: pi}}'.")

    def read(block: Any, where: str) -> OperatorBlocks:
        params = read_block(OperatorParams, block, where)
        if parent and params.opname is None and params.terms is None and params.components is None:
            params = replace(params, opname=parent.opname, terms=parent.terms)
        _require_exactly_one(params, ("opname", "terms", "components"), where)
        _require_exactly_one(params, _COEFFICIENT_KEYS, where)
        _refuse_without_a_momentum(params, where)
        _check_origin(params, where, is_cross=parent is not None)
        if parent and (params.cross is not None or params.components):
            name = "components" if params.components else "cross"
            raise InputError(f"{where}.{name}: a cross operator has none of its own. List them side by side.")
        blocks = [replace(params, opname=name) for name in dict.fromkeys(params.components or ())]
        return tuple((where, with_cross(one, where)) for one in blocks or [params])

    def with_cross(params: OperatorParams, where: str) -> OperatorParams:
        cross = () if params.cross is None else read_operators(params.cross, f"{where}.cross", params)
        return replace(params, cross=cross)

    return sum(each(read)(value, key), ())
