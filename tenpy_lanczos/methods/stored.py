"""A `Recursion` as the plain dict that an output stores, and back. `storage.keys` lists the keys."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..krylov.recursion import CoarseOverlaps, ExactOverlaps, Goal, Means, Recursion
from ..states.reference import ReferenceSummary
from ..storage import keys
from ..storage.older_formats import Stored
from . import METHODS


def recursion_to_stored(recursion: Recursion, cross_labels: Sequence[str]) -> dict[str, Any]:
    basis, exact, coarse = recursion.basis(), recursion.exact_overlaps, recursion.coarse_overlaps
    means = recursion.means
    pending_index = [(*key, *column.shape) for key, column in recursion.pending.items()]
    return keys.REFERENCE.write(recursion.reference) | keys.RECURSION.write(
        recursion,
        phase=complex(recursion.phase),
        goal=keys.GOAL.write(recursion.goal),
        cycles=[_with_arrays(keys.BLANK_CYCLE | cycle.to_stored()) for cycle in recursion.cycles],
        a=basis.a,
        b=basis.b,
        W=basis.W,
        H=basis.H,
        H2=basis.H2,
        refit_sizes=np.array(basis.refits, int),
        cross_overlaps=recursion.cross_matrix(cross_labels),
        cross_total_weights=np.array([recursion.cross_total_weights.get(b, np.nan) for b in cross_labels]),
        means=means
        and keys.MEANS.write(means, values=np.array([means.values.get(b, np.nan) for b in cross_labels])),
        sources=exact and keys.EXACT_OVERLAPS.write(exact),
        coarse=coarse and keys.COARSE_OVERLAPS.write(coarse),
        pending_index=np.array(pending_index, int).reshape(-1, 4),
        pending_values=np.concatenate([np.zeros(0), *(m.ravel() for m in recursion.pending.values())]),
    )


def recursion_from_stored(method_name: str, stored: Stored, cross_labels: Sequence[str]) -> Recursion:
    pending, values = {}, stored["pending_values"]
    for bra_cycle, ket, count, rows in stored["pending_index"].tolist():
        column, values = np.split(values, [count * rows])
        pending[bra_cycle, ket] = column.reshape(count, rows)
    cross_rows = zip(cross_labels, stored["cross_overlaps"], strict=True)
    cross_weights = zip(cross_labels, stored["cross_total_weights"].tolist(), strict=True)
    if means := stored["means"]:
        known = zip(cross_labels, means["values"].tolist(), strict=True)
        means = Means(means["overlaps"], {label: value for label, value in known if not np.isnan(value)})
    record = METHODS[method_name].record
    return record(
        reference=ReferenceSummary(**keys.REFERENCE.read(stored)),
        goal=Goal(**keys.GOAL.read(stored["goal"])),
        cycles=[record.cycle_class.from_stored(_with_lists(cycle)) for cycle in stored["cycles"]],
        matrices=np.array([stored["W"], stored["H"], stored["H2"]]),
        pending=pending,
        cross_overlaps={label: row for label, row in cross_rows if not np.isnan(row).any()},
        cross_total_weights={label: weight for label, weight in cross_weights if not np.isnan(weight)},
        means=means,
        exact_overlaps=stored["sources"] and ExactOverlaps(**keys.EXACT_OVERLAPS.read(stored["sources"])),
        coarse_overlaps=stored["coarse"] and CoarseOverlaps(**keys.COARSE_OVERLAPS.read(stored["coarse"])),
        **keys.RECURSION.read(stored),
    )


# HDF5 would give each item of a list a dataset of its own, which is slow. So lists are stored as arrays.


def _with_arrays(value: Any, key: str = "") -> Any:
    if isinstance(value, dict):
        return {key: _with_arrays(item, key) for key, item in value.items()}
    return np.array(value, "S" if key in keys.NAME_LISTS else None) if isinstance(value, list) else value


def _with_lists(value: Any, key: str = "") -> Any:
    if isinstance(value, Mapping):
        return {key: _with_lists(item, key) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return (value.astype(str) if key in keys.NAME_LISTS else value).tolist()
    return value
