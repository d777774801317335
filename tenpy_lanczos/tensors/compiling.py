"""Compiling with Numba, and keeping the machine code for the next run."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from hashlib import sha256
from importlib import resources
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target

from ..errors import InputError

_ANY_ORDER = {"reassoc", "contract"}
"""The compiler may reorder a sum, as BLAS does."""
_SOURCES = [
    resources.files(__package__).joinpath(f"{name}.py").read_bytes()
    for name in ("compiling", "small_products", "blas", "loops", "bond_loops")
]
"""They are read on import, since an upgrade may replace the files before this process compiles its code."""


def require_compiler() -> None:
    """The loops cannot run as plain Python."""
    if numba.config.DISABLE_JIT:
        raise InputError("NUMBA_DISABLE_JIT is set, but a run needs Numba to compile its loops. Unset it.")


@cache
def processor() -> tuple[str, str, str]:
    """What Numba compiles for: the platform, the processor's name, and its features, as in ``+avx2,-sha``."""
    return cpu_target.target_context.codegen().magic_tuple()


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function at its first call, and again only if its first argument has another dtype."""
    loops: dict[Any, Callable[..., Any]] = {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if (dtype := getattr(arguments[0], "dtype", None)) not in loops:
            loops[dtype] = machine_code(numba.njit, tuple(map(numba.typeof, arguments)), function)
        return loops[dtype](*arguments)

    return call


def machine_code(compiler: Callable[..., Any], signature: Any, function: Callable[..., Any]) -> Any:
    """The function after Numba's ``njit`` or ``cfunc``. Its code is kept on disk, unless that fails.

    Numba's cache has no lock, and misses a change to a file that a function calls. After an upgrade, or if
    several jobs start at once, it could return the wrong code. So its files are named after all that decides
    their content. Numba would also run damaged code, so a file is used only if it has its `_seal`.
    """
    content = _SOURCES, signature, processor(), numba.__version__
    renamed = FunctionType(function.__code__, function.__globals__)
    digest = sha256(repr(content).encode()).hexdigest()[:16]
    renamed.__qualname__ += f"_{digest}"
    try:
        folder, files = Path(FunctionCache(renamed).cache_path), f"*_{digest}-*.nb[ic]"
        for path in folder.glob(files):
            if not _seal(path).exists():
                path.unlink(missing_ok=True)
        code = compiler(signature, fastmath=_ANY_ORDER, cache=True)(renamed)
    except (RuntimeError, OSError, EOFError):
        return compiler(signature, fastmath=_ANY_ORDER)(function)
    with suppress(OSError):
        for seal in map(_seal, folder.glob(files)):
            if not seal.exists():
                seal.touch()
    return code


def _seal(path: Path) -> Path:
    """The empty file that vouches for the present content of a file in the cache, by its checksum."""
    return path.with_name(f"{path.name}.{sha256(path.read_bytes()).hexdigest()[:16]}")
