"""The vector store. A file is named after the SHA-256 of its content, and so never changes."""

import hashlib
import io
import mmap
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..errors import RunFailed
from ..tensors.blocks import Vector
from .files import PARTIAL, write_atomically

_NAME = re.compile(r"[0-9a-f]{64}\.np[yz]")
_SMALL_BYTES, _KEPT_BYTES = 2**18, 2**25
_MAP_FLAGS = mmap.MAP_SHARED | getattr(mmap, "MAP_POPULATE", 0)


class Store(Protocol):
    def put(self, vector: Vector) -> str:
        """Keep a vector, and return its name."""

    def get(self, name: str) -> Vector: ...


class MemoryStore:
    """For a run without files."""

    def __init__(self) -> None:
        self._vectors: list[Vector] = []

    def put(self, vector: Vector) -> str:
        self._vectors.append(vector)
        return str(len(self._vectors) - 1)

    def get(self, name: str) -> Vector:
        return self._vectors[int(name)]


class FolderStore:
    """It keeps no vector in memory: the operating system's file cache does that better."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._checked: dict[str, tuple[int, int]] = {}
        self._layouts: dict[str, tuple[np.dtype, int]] = {}

    @classmethod
    def beside(cls, output: Path) -> "FolderStore":
        return cls(output.with_name(output.name.removesuffix(".h5") + ".vectors"))

    def put(self, vector: Vector) -> str:
        buffer = io.BytesIO()
        if isinstance(vector, dict):
            np.savez(buffer, **vector)  # type: ignore[arg-type]
        else:
            np.save(buffer, vector)
        name = hashlib.sha256(buffer.getbuffer()).hexdigest() + (
            ".npz" if isinstance(vector, dict) else ".npy"
        )
        if not self.is_whole(name):
            with suppress(OSError):  # the write reports it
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
        """Reorthogonalization reads every vector at every step, so each header is parsed only once."""
        if name not in self._layouts:
            array = np.load(self.folder / name, mmap_mode="r")
            self._layouts[name] = array.dtype, array.offset
        dtype, offset = self._layouts[name]
        with open(self.folder / name, "rb", buffering=0) as file:
            memory = mmap.mmap(file.fileno(), 0, _MAP_FLAGS, mmap.PROT_READ)
        return np.frombuffer(memory, dtype, offset=offset)

    def _stamp(self, name: str) -> tuple[int, int]:
        status = (self.folder / name).stat()
        return status.st_size, status.st_mtime_ns

    def is_whole(self, name: str) -> bool:
        """Whether the file matches its checksum. It is read again only if it has been touched."""
        if not _NAME.fullmatch(name):
            return False
        try:
            if self._checked.get(name) != (stamp := self._stamp(name)):
                if hashlib.sha256((self.folder / name).read_bytes()).hexdigest() != name[:64]:
                    return False
                self._checked[name] = stamp
        except OSError:
            return False
        return True

    def names(self) -> set[str]:
        return {path.name for path in self.folder.glob("*") if _NAME.fullmatch(path.name)}

    def remove(self, names: Iterable[str]) -> None:
        """Remove these vectors, what killed writers left, and the folder if that empties it."""
        for path in [
            *(self.folder / name for name in self.names() & set(names)),
            *self.folder.glob("*" + PARTIAL),
        ]:
            path.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()


class RecentVectors:
    """A `Store` that keeps small vectors in memory: opening their files takes longer than using them."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._kept: dict[str, np.ndarray] = {}
        self._bytes = 0

    def put(self, vector: Vector) -> str:
        return self._store.put(vector)

    def get(self, name: str) -> Vector:
        if name in self._kept:
            return self._kept[name]
        vector = self._store.get(name)
        if isinstance(vector, np.ndarray) and vector.nbytes <= min(_SMALL_BYTES, _KEPT_BYTES - self._bytes):
            self._kept[name], self._bytes = vector.copy(), self._bytes + vector.nbytes
        return vector

    def clear(self) -> None:
        self._kept, self._bytes = {}, 0


class StoredVectors(Sequence[Vector]):
    """Vectors that are read when they are needed."""

    def __init__(self, store: Store, names: Sequence[str]) -> None:
        self._store, self._names = store, names

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, i: Any) -> Any:
        return self._store.get(self._names[i])
