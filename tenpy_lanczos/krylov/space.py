"""What the two methods have in common: the space in which their Lanczos vectors live."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..tensors.blocks import Mps, Vector
from ..tensors.mpo import Mpo

EXHAUSTED = 1e-7
"""A b_n below this share of the energy scale ends the recursion: f_n would be rounding noise."""


@dataclass(frozen=True)
class Step:
    """``b f_{n+1} = (H - a) f_n - b_n f_{n-1}``; for the first, ``b f_0 = A|0>``, and `a` is unused."""

    a: float
    b: float
    vector: Vector
    chi: int = 0
    """The largest bond dimension, of a vector that has its own."""


class KrylovSpace(Protocol):
    """A method. Sequences of vectors may read them from disk: no more than a few are held at once."""

    def start(self, operator: Mpo) -> Step:
        """f_0."""

    def step(self, vectors: Sequence[Vector], b: float) -> Step:
        """The vector after ``vectors``, the last of which came with the norm ``b``."""

    def overlaps(self, vectors: Sequence[Vector], operator: Mpo, state: Mps) -> np.ndarray:
        """<f_i|operator|state>."""
