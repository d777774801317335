"""What may be asked of stored vectors, whichever method has made them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from ..states.workspace import Workspace
from ..storage.vectors import Store
from ..tensors.blocks import Site
from ..tensors.local import LocalMpos
from ..tensors.mpo import Mpo
from ..tensors.mps import Mps
from ..tensors.truncation import Truncation, summed


class Vectors(ABC):
    """Some vectors f_i. The object holds only their names in the store, so a task can carry it."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def overlaps(self, workspace: Workspace, operator: Mpo, state: Mps) -> np.ndarray:
        """<f_i|operator|state> for each of the vectors."""

    @abstractmethod
    def local_overlaps(self, workspace: Workspace, operators: LocalMpos) -> np.ndarray:
        """<f_i|B|0> as [operator B, vector i]."""

    @abstractmethod
    def summands(self, store: Store, sites: Sequence[Site], coefficients: np.ndarray) -> Iterator[Mps]:
        """MPS that add up to ``sum_i coefficients[i] f_i``."""

    def superposition(
        self, store: Store, sites: Sequence[Site], coefficients: np.ndarray, truncation: Truncation
    ) -> Mps:
        """``sum_i coefficients[i] f_i`` as one MPS."""
        return summed(self.summands(store, sites, coefficients), truncation)
