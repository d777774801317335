"""Where the Lanczos vectors are kept.

A run puts each vector into a `Store`, and from then on refers to it by the name that the store returns.
Records and messages between processes thus stay small, and memory need not hold all vectors at once.
"""

import hashlib
import io
import mmap
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..errors import RunFailed, lacks_memory
from ..tensors.mps import Vector
from .files import remove_abandoned_files, write_atomically

_FILE_NAME = re.compile(r"[0-9a-f]{64}\.np[yz]")
_MAP_OPTIONS: dict[str, Any] = (
    {"flags": mmap.MAP_SHARED | mmap.MAP_POPULATE, "prot": mmap.PROT_READ}
    if all(hasattr(mmap, name) for name in ("MAP_SHARED", "MAP_POPULATE", "PROT_READ"))
    else {"access": mmap.ACCESS_READ}
)
"""A vector is always read whole, so Linux is asked to map all its pages at once."""
_SMALL_VECTOR_BYTES = 2**20
"""`RecentVectors` keeps vectors of up to 1 MiB. Opening the file of a larger one hardly counts."""
_RECENT_VECTORS_BYTES = 2**25
"""`RecentVectors` keeps 32 MiB in all, in every worker."""


class Store(Protocol):
    """Keeps vectors under names of its own choice. A name always stands for the same vector."""

    def put(self, vector: Vector) -> str:
        """Keep a vector, and return its name."""

    def get(self, name: str) -> Vector: ...


class MemoryStore:
    """The `Store` of a run without files. The name of a vector is its place in a list."""

    def __init__(self) -> None:
        self._vectors: list[Vector] = []

    def put(self, vector: Vector) -> str:
        self._vectors.append(vector)
        return str(len(self._vectors) - 1)

    def get(self, name: str) -> Vector:
        return self._vectors[int(name)]


class FolderStore:
    """The `Store` that keeps each vector as a NumPy file in one folder.

    A file is named after the SHA-256 checksum of its content. So a file never changes, several workers can
    write to the folder at once, and `get` can tell a damaged file. The store keeps no vector in memory,
    because the operating system's file cache does that better.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._checked: dict[str, tuple[int, int]] = {}
        """The size and modification time that each file had when it last matched its checksum."""
        self._layouts: dict[str, tuple[np.dtype, int]] = {}
        """The dtype of each ``.npy`` file that was read, and the offset at which its data begins."""

    @classmethod
    def beside(cls, output: Path) -> "FolderStore":
        """The store that belongs to an output: ``OUT.vectors`` for ``OUT.h5``."""
        return cls(output.with_name(output.name.removesuffix(".h5") + ".vectors"))

    def put(self, vector: Vector) -> str:
        buffer = io.BytesIO()
        if isinstance(vector, dict):
            np.savez(buffer, **vector)  # type: ignore[arg-type]
            suffix = ".npz"
        else:
            np.save(buffer, vector)
            suffix = ".npy"
        name = hashlib.sha256(buffer.getbuffer()).hexdigest() + suffix
        if not self.is_whole(name):
            with suppress(OSError):  # If this fails, the write below fails too, and reports it.
                self.folder.mkdir(exist_ok=True)
            write_atomically(self.folder / name, buffer.getbuffer())
            self._checked[name] = self._stamp(name)
        return name

    def get(self, name: str) -> Vector:
        if not self.is_whole(name):
            raise RunFailed(f"The vector {self.folder / name} is missing or fails its checksum.")
        if name.endswith(".npy"):
            return self._mapped(name)
        with np.load(self.folder / name) as arrays:
            return dict(arrays)

    def _mapped(self, name: str) -> np.ndarray:
        """Map a ``.npy`` file into memory, read-only.

        Reorthogonalization reads every vector at every step, so each file's header is parsed only once.
        """
        if name not in self._layouts:
            array = np.load(self.folder / name, mmap_mode="r")
            self._layouts[name] = array.dtype, array.offset
        dtype, offset = self._layouts[name]
        with open(self.folder / name, "rb", buffering=0) as file:
            memory = mmap.mmap(file.fileno(), 0, **_MAP_OPTIONS)
        return np.frombuffer(memory, dtype, offset=offset)

    def _stamp(self, name: str) -> tuple[int, int]:
        status = (self.folder / name).stat()
        return status.st_size, status.st_mtime_ns

    def is_whole(self, name: str) -> bool:
        """Whether the file exists and matches its checksum. It is read again only if it was modified."""
        if not _FILE_NAME.fullmatch(name):
            return False
        try:
            if self._checked.get(name) != (stamp := self._stamp(name)):
                if hashlib.sha256((self.folder / name).read_bytes()).hexdigest() != name[:64]:
                    return False
                self._checked[name] = stamp
        except OSError as error:
            if lacks_memory(error):  # That says nothing about the file.
                raise
            return False
        return True

    def names(self) -> set[str]:
        """The names of all vectors in the folder, whether or not they are whole."""
        return {path.name for path in self.folder.glob("*") if _FILE_NAME.fullmatch(path.name)}

    def remove(self, names: Iterable[str]) -> None:
        """Remove these vectors and any abandoned partial files, and then the folder if it is empty."""
        for name in self.names() & set(names):
            (self.folder / name).unlink(missing_ok=True)
        remove_abandoned_files(self.folder)
        with suppress(OSError):
            self.folder.rmdir()


def names_within(value: Any) -> set[str]:
    """The names of vectors that occur anywhere in nested results, under whatever key."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "S":
        value = value.astype(str).tolist()
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return set().union(*map(names_within, value))
    return {value} if isinstance(value, str) and _FILE_NAME.fullmatch(value) else set()


class RecentVectors:
    """A `Store` in front of another one, which keeps in memory the small vectors that it has read.

    Opening the file of a small vector takes longer than using the vector. Once the memory allowed is full,
    no further vector is kept until `clear` is called.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._kept: dict[str, Vector] = {}
        self._kept_bytes = 0

    def put(self, vector: Vector) -> str:
        return self._store.put(vector)

    def get(self, name: str) -> Vector:
        if name in self._kept:
            return self._kept[name]
        vector = self._store.get(name)
        size = sum(array.nbytes for array in vector.values()) if isinstance(vector, dict) else vector.nbytes
        if size <= min(_SMALL_VECTOR_BYTES, _RECENT_VECTORS_BYTES - self._kept_bytes):
            self._kept[name] = vector.copy()  # The copy of a mapped array does not hold its file open.
            self._kept_bytes += size
        return vector

    def clear(self) -> None:
        self._kept, self._kept_bytes = {}, 0


class StoredVectors(Sequence[Vector]):
    """A sequence of named vectors, each of which is read from the store only when it is asked for."""

    def __init__(self, store: Store, names: Sequence[str]) -> None:
        self._store, self._names = store, names

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, i: Any) -> Any:
        return self._store.get(self._names[i])
