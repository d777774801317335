"""A `SourceSet` as the plain dict that an output stores, and back.

HDF5 takes a fixed time for each dataset, so the many overlaps of a series lie in a single array.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...storage import keys
from ...tensors.uniform.overlaps import Overlaps
from .record import FirstVector, Series, SourceSet, Step, Times

Stored = Mapping[str, Any]


def set_to_stored(record: SourceSet) -> dict[str, Any]:
    check = record.check and _series_to_stored(record.check)
    return keys.SOURCE_SET.write(
        record, labels=list(record.labels), main=_series_to_stored(record.main), check=check
    )


def set_from_stored(stored: Stored) -> SourceSet:
    main, check = (
        _series_from_stored(stored["main"]),
        stored["check"] and _series_from_stored(stored["check"]),
    )
    return SourceSet(**keys.SOURCE_SET.read(stored, labels=tuple(stored["labels"])), main=main, check=check)


def _series_to_stored(series: Series) -> dict[str, Any]:
    steps = [(*track, step) for track, steps in sorted(series.tracks.items()) for step in steps]
    listed = [
        (m, *pair, each) for m, pairs in sorted(series.overlaps.items()) for pair, each in pairs.items()
    ]
    layout = [(m, v, u, o.first, len(o.values), o.before.shape[1], o.after.shape[1]) for m, v, u, o in listed]
    return keys.SERIES.write(
        series,
        times=series.times and keys.TIMES.write(series.times),
        firsts=[keys.FIRST_VECTOR.write(first, index=u) for u, first in sorted(series.firsts.items())],
        vectors=np.array([step.name for *_, step in steps], "S"),
        tracks=np.array([(u, direction) for u, direction, _ in steps], int).reshape(-1, 2),
        cells=np.array([step.cells for *_, step in steps]),
        discarded=np.array([step.discarded for *_, step in steps]),
        layout=np.array(layout, int).reshape(-1, 7),
        overlaps=np.concatenate(
            [np.zeros(0, complex), *(x for *_, o in listed for x in (o.values, o.before, o.after))], axis=None
        ),
    )


def _series_from_stored(stored: Stored) -> Series:
    series = Series(
        **keys.SERIES.read(stored), times=stored["times"] and Times(**keys.TIMES.read(stored["times"]))
    )
    series.firsts = {
        int(each["index"]): FirstVector(**keys.FIRST_VECTOR.read(each)) for each in stored["firsts"]
    }
    columns = [stored[key].tolist() for key in ("tracks", "discarded", "cells")]
    for name, (u, direction), discarded, cells in zip(
        stored["vectors"].astype(str).tolist(), *columns, strict=True
    ):
        series.tracks.setdefault((u, direction), []).append(Step(name, discarded, cells))
    data = stored["overlaps"]
    for m, v, u, first, *counts in stored["layout"].tolist():
        values, before, after, data = np.split(data, np.cumsum(np.multiply(counts, [1, 2, 2])))
        series.overlaps.setdefault(m, {})[v, u] = Overlaps(
            first, values, before.reshape(2, -1), after.reshape(2, -1)
        )
    return series
