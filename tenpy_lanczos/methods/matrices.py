"""Matrix elements of vectors that are MPS of their own."""

from collections.abc import Callable, Iterator, Sequence
from math import ceil
from typing import Any

import numpy as np

from ..storage.vectors import Store
from ..tensors.blocks import Site
from ..tensors.elements import Bras
from ..tensors.mpo import Mpo
from ..tensors.mps import FlatMps, Mps, bond_dimension

_BATCH_ENTRIES, _LARGEST_BATCH = 1200, 16
"""Several bras meet a ket in one contraction, which saves Python's overhead on small blocks. A batch ends
when their bond dimensions add up to the first number, or they reach the second. Both limit the memory."""


class ConjugateOf(str):
    """The name of a stored vector, where it stands for the complex conjugate of that vector."""


class StoredMps(Sequence[Mps]):
    """Stored vectors as MPS. Each is read when it is needed, so memory does not grow with the steps."""

    def __init__(self, store: Store, sites: Sequence[Site], names: Sequence[str]) -> None:
        self._store, self._sites, self.names = store, sites, names

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, i: Any) -> Any:
        arrays = self._store.get(self.names[i])
        data = arrays["data"].conj() if isinstance(self.names[i], ConjugateOf) else arrays["data"]
        return FlatMps(self._sites, arrays["sectors"], data)

    def measured(self, measure: Callable[[list[Mps]], np.ndarray], is_real: bool) -> np.ndarray:
        """Join the elements [..., bra] that ``measure`` gives for each batch of these vectors.

        If the operators and the ket are real, a conjugate vector has the conjugate elements of its file.
        """
        if not is_real:
            return np.concatenate([measure(bras) for bras in _batches(self, len(self))], axis=-1)
        files = list(dict.fromkeys(map(str, self.names)))
        of_files = StoredMps(self._store, self._sites, files).measured(measure, False)
        values = of_files[..., [files.index(name) for name in self.names]]
        return np.where([isinstance(name, ConjugateOf) for name in self.names], values.conj(), values)


def matrix_columns(vectors: Sequence[Mps], indices: Sequence[int], powers: Mpo) -> list[np.ndarray]:
    """For each j of ``indices``, ``<f_i|powers|f_j>`` for all i <= j, as [power, i].

    The diagonal element is halved, so that these columns form a K with M = K + K^dag. No column needs a
    later vector, and so they can be measured while the recursion goes on.
    """
    kets = {j: vectors[j] for j in indices}
    pieces: dict[int, list[np.ndarray]] = {j: [] for j in indices}
    first = 0
    for batch in _batches(vectors, max(indices) + 1):
        bras = Bras(batch)
        for j in indices:
            if j >= first:
                pieces[j].append(bras.elements(powers, kets[j], min(len(batch), j + 1 - first)))
        first += len(batch)
    columns = [np.hstack(pieces[j]) for j in indices]
    for column in columns:
        column[:, -1] /= 2
    return columns


def bras_at_once(chi: int) -> int:
    return min(ceil(_BATCH_ENTRIES / chi), _LARGEST_BATCH)


def _batches(vectors: Sequence[Mps], count: int) -> Iterator[list[Mps]]:
    """The first ``count`` vectors, a few at a time. f_0 comes alone, since it shares no tensors."""
    batch: list[Mps] = []
    entries = 0
    for i in range(count):
        batch.append(vectors[i])
        entries += bond_dimension(batch[-1])
        if entries >= _BATCH_ENTRIES or len(batch) == _LARGEST_BATCH or i in (0, count - 1):
            yield batch
            batch, entries = [], 0
