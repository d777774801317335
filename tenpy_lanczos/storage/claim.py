"""Which file a run continues or starts: never that of a run with other physics."""

import logging
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

from tenpy.simulations.simulation import Skip

from ..errors import InputError, RunFailed
from .files import locked
from .header import Header
from .output import SUFFIXES, read_trusted, refuse_newer

logger = logging.getLogger(__name__)

_MOST_COPIES = 99

Compare = Callable[[Header], list[str]]
"""Lists what differs between an output and this run."""
Rule = Literal["refuse", "skip", "overwrite", "number"]
"""What to do where the output holds another run; ``number`` gives TeNPy's ``out_1.h5``."""


def checked_name(name: Any) -> Path:
    """The absolute path of an output, in a folder that now exists."""
    if not isinstance(name, str | Path) or Path(name).suffix not in SUFFIXES:
        raise InputError(f"output_filename is {name!r}. Give a name that ends in .h5.")
    path = Path(name).absolute()
    try:
        if path.is_dir():
            raise InputError(f"output_filename: {name} is a folder. Choose another name.")
        if not path.parent.is_dir():
            raise InputError(
                f"output_filename: the folder {path.parent} does not exist. "
                "Create it, or name it under directory."
            )
        return path.resolve()
    except (OSError, ValueError) as error:
        raise InputError(
            f"output_filename: cannot use {name!r:.80} ({error}). Choose another name."
        ) from error


def claim(path: Path, compare: Compare, held: ExitStack, *, rule: Rule) -> tuple[Path, bool]:
    """Lock the output in ``held``; return its path, and whether it holds this run already."""
    with ExitStack() as first:
        first.enter_context(locked(path))
        differences = _differences(path, compare) if path.exists() else []
        message = f"{path.name} holds another run: {'; '.join(differences)}."
        if not differences or rule == "overwrite":
            if differences:
                logger.warning("%s It is replaced, since overwrite_output is set.", message)
            held.push(first.pop_all())
            return path, path.exists() and not differences
    if rule == "refuse":
        raise InputError(f"{message} To change that, start a new run from a parameter file.")
    if rule == "skip":
        raise Skip(f"{message} Nothing is done, since skip_if_output_exists is set.", path)
    copies = [path.with_stem(f"{path.stem}_{n}") for n in range(1, _MOST_COPIES + 1)]
    same = [copy for copy in copies if copy.exists() and not _differences(copy, compare)]
    for copy in same or [copy for copy in copies if not copy.exists()]:
        logger.warning("%s It is kept, and this run goes to %s.", message, copy.name)
        return claim(copy, compare, held, rule="refuse")
    raise InputError(f"{message} So do its {_MOST_COPIES} numbered copies. Choose another output_filename.")


def _differences(path: Path, compare: Compare) -> list[str]:
    try:
        stored = read_trusted(path, ["format_version", "lanczos"])
    except InputError as error:
        if getattr(error.__cause__, "errno", None):  # a fault of the file system says nothing of the content
            raise RunFailed(str(error)) from error
        return ["it cannot be read"]
    if not isinstance(stored, Mapping):
        stored = {}
    refuse_newer(stored, path)
    if "lanczos" not in stored:
        return ["tenpy_lanczos did not write it"]
    return compare(Header.from_stored(stored["lanczos"]))
