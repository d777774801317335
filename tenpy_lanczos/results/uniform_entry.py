"""One operator block's share of an infinite system's output, and the plain dict that stores it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..methods.windows.record import SourceSet
from ..methods.windows.stored import set_from_stored, set_to_stored
from ..operators.profiles import Profile
from ..operators.uniform import CellBlock, CellPlaces
from ..storage import keys
from ..storage.older_formats import Stored
from .entry import Cuts, RunInfo, SpectrumStatus
from .stored import run_from_stored, run_to_stored


@dataclass(frozen=True)
class UniformEntry:
    """It holds C(x, t). The spectra follow from that when the output is read."""

    block: CellBlock
    sets: list[SourceSet]
    """Those that have a source of the block."""
    run: RunInfo
    status: SpectrumStatus
    cuts: Cuts
    scale: float
    """The model's unit of energy."""
    eta: float
    """The broadening that the run has aimed at, whether the user has said so or not."""


def uniform_entry_to_stored(entry: UniformEntry) -> dict[str, Any]:
    blocks = entry.block, *entry.block.cross, *entry.block.components
    own = keys.UNIFORM_ENTRY.write(
        entry,
        block=entry.block.where,
        operators=_block_to_stored(entry.block),
        labels="\n".join(f"{A.label} {A.corner}".strip() for block in blocks for A in block.profiles),
        source_sets=[*map(set_to_stored, entry.sets)],
    )
    return own | run_to_stored(entry.run) | keys.STATUS.write(entry.status) | keys.CUTS.write(entry.cuts)


def uniform_entry_from_stored(stored: Stored) -> UniformEntry:
    return UniformEntry(
        _block_from_stored(stored["operators"]),
        [*map(set_from_stored, stored["source_sets"])],
        run_from_stored(stored),
        SpectrumStatus(**keys.STATUS.read(stored)),
        Cuts(**keys.CUTS.read(stored)),
        **keys.UNIFORM_ENTRY.read(stored),
    )


def _block_to_stored(block: CellBlock) -> dict[str, Any]:
    def listed(name: str) -> np.ndarray | None:
        values = [getattr(A, name) for A in block.profiles]
        return None if values[0] is None else np.array(values)

    return keys.CELL_BLOCK.write(
        block,
        charge=list(block.charge),
        at=keys.CELL_PLACES.write(block.at),
        cross=[*map(_block_to_stored, block.cross)],
        components=[*map(_block_to_stored, block.components)],
        labels="\n".join(A.label for A in block.profiles),
        corners="\n".join(A.corner for A in block.profiles),
        **{name: listed(name) for name in ("coefficients", "k", "ky", "q")},
    )


def _block_from_stored(stored: Stored) -> CellBlock:
    def item(name: str, n: int) -> Any:
        return None if stored[name] is None else stored[name][n] if name == "q" else float(stored[name][n])

    names = zip(stored["labels"].split("\n"), stored["corners"].split("\n"), strict=True)
    return CellBlock(
        **keys.CELL_BLOCK.read(stored, charge=tuple(stored["charge"])),
        profiles=[
            Profile(label, stored["coefficients"][n], item("k", n), None, item("ky", n), item("q", n), corner)
            for n, (label, corner) in enumerate(names)
        ],
        at=CellPlaces(**keys.CELL_PLACES.read(stored["at"])),
        cross=tuple(map(_block_from_stored, stored["cross"])),
        components=tuple(map(_block_from_stored, stored["components"])),
    )
