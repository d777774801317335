"""Clebsch-Gordan coefficients and 6j and 9j symbols, from Racah's sums in exact arithmetic.

All spins are doubled, so that they are integers. The phases are those of Condon and Shortley.
"""

from fractions import Fraction
from functools import cache
from math import factorial, prod, sqrt

import numpy as np


def coupled(a: int, b: int) -> range:
    """The total spins to which the spins ``a`` and ``b`` can couple."""
    return range(abs(a - b), a + b + 1, 2)


def _factorials(*doubled: int) -> int:
    """The product of the factorials of half of each argument."""
    return prod(factorial(n // 2) for n in doubled)


def _triangle(a: int, b: int, c: int) -> Fraction:
    """The square of Racah's triangle coefficient."""
    return Fraction(_factorials(a + b - c, a - b + c, b + c - a), _factorials(a + b + c + 2))


def _times_root(factor: Fraction, square: Fraction) -> float:
    """``factor * sqrt(square)``, computed so that neither part has to fit into a float by itself."""
    size = sqrt(factor**2 * square)
    return size if factor >= 0 else -size


@cache
def clebsch_gordan(a: int, b: int, c: int) -> np.ndarray:
    """The coefficients ``<a ma; b mb|c mc>`` as an array [ma, mb, mc], with each m ascending."""
    table = np.zeros((a + 1, b + 1, c + 1))
    for i, ma in enumerate(range(-a, a + 1, 2)):
        for j, mb in enumerate(range(-b, b + 1, 2)):
            if abs(ma + mb) <= c:
                table[i, j, (ma + mb + c) // 2] = _clebsch_gordan(a, ma, b, mb, c)
    return table


def _clebsch_gordan(a: int, ma: int, b: int, mb: int, c: int) -> float:
    falling, rising = (a + b - c, a - ma, b + mb), (c - b + ma, c - a - mb, 0)
    series = Fraction()
    for n in range(-min(rising), min(falling) + 1, 2):
        series += Fraction((-1) ** (n // 2), _factorials(*(x - n for x in falling), *(x + n for x in rising)))
    projections = _factorials(a + ma, a - ma, b + mb, b - mb, c + ma + mb, c - ma - mb)
    return _times_root(series, (c + 1) * _triangle(a, b, c) * projections)


@cache
def six_j(a: int, b: int, c: int, d: int, e: int, f: int) -> float:
    """Wigner's 6j symbol {a b c; d e f}."""
    triads = (a, b, c), (a, e, f), (d, b, f), (d, e, c)
    if any(z not in coupled(x, y) for x, y, z in triads):
        return 0.0
    below, above = [sum(triad) for triad in triads], (a + b + d + e, a + c + d + f, b + c + e + f)
    series = Fraction()
    for n in range(max(below), min(above) + 1, 2):
        denominator = _factorials(*(n - x for x in below), *(x - n for x in above))
        series += Fraction((-1) ** (n // 2) * _factorials(n + 2), denominator)
    return _times_root(series, prod((_triangle(*triad) for triad in triads), start=Fraction(1)))


def nine_j(a: int, b: int, c: int, d: int, e: int, f: int, g: int, h: int, i: int) -> float:
    """Wigner's 9j symbol {a b c; d e f; g h i}, as a sum over products of three 6j symbols."""
    spins = set(coupled(a, i)).intersection(coupled(d, h), coupled(b, f))
    return sum(
        (-1) ** x * (x + 1) * six_j(a, b, c, f, i, x) * six_j(d, e, f, b, x, h) * six_j(g, h, i, x, a, d)
        for x in sorted(spins)
    )
