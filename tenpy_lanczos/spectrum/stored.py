"""An `Entry` as the plain dict that an output stores, and back. No other module knows its keys."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from .entry import Cuts, Entry, Findings, Status, Subject
from .record import Cycle, Footing, Record
from .selection import Poles

T = TypeVar("T")
Stored = Mapping[str, Any]

_NAME_LISTS = ("vectors", "ritz_vectors")


def to_stored(entry: Entry) -> dict[str, Any]:
    findings = entry.findings or Findings.empty(len(entry.cross_labels))
    return {
        **vars(entry.subject),
        **vars(entry.status),
        **vars(entry.cuts),
        **_record_to_stored(entry.record),
        **_findings_to_stored(findings),
        "method": entry.method,
        "cross_labels": list(entry.cross_labels),
        "cross_overlaps": entry.cross_overlaps(),
        "ground_state_warnings": list(entry.ground_state_warnings),
        "evaluated": entry.findings is not None,
    }


def from_stored(stored: Stored) -> Entry:
    return Entry(
        subject=_picked(Subject, stored),
        method=stored["method"],
        record=_record_from_stored(stored),
        cross_labels=tuple(stored["cross_labels"]),
        status=_picked(Status, stored),
        cuts=_picked(Cuts, stored),
        ground_state_warnings=tuple(stored["ground_state_warnings"]),
        findings=_findings_from_stored(stored) if stored["evaluated"] else None,
    )


def says_the_same(first: Sequence[Stored], second: Sequence[Stored]) -> bool:
    """Whether two lists of entries agree in all that a run with no work to do can change."""

    def outline(stored: Stored) -> tuple:
        keys = "label", "weight_cut", "residual_cut", "cross_labels", "stop_reason"
        return *(stored[key] for key in keys), stored["omega"].round(12).tolist()

    return list(map(outline, first)) == list(map(outline, second))


def _picked(cls: type[T], stored: Stored, **others: Any) -> T:
    """A dataclass whose fields, but for the ``others``, are stored under their own names."""
    names = [f.name for f in fields(cls) if f.name not in others]  # type: ignore[arg-type]
    return cls(**{name: stored[name] for name in names}, **others)


def _findings_to_stored(findings: Findings) -> dict[str, Any]:
    stored = vars(findings) | vars(findings.poles) | {"warnings": list(findings.warnings)}
    del stored["poles"]
    return stored


def _findings_from_stored(stored: Stored) -> Findings:
    return _picked(Findings, stored, poles=_picked(Poles, stored), warnings=tuple(stored["warnings"]))


def _record_to_stored(record: Record) -> dict[str, Any]:
    basis = record.basis()
    places = [(*key, *column.shape) for key, column in record.pending.items()]
    return {
        **vars(record.footing),
        "total_weight": record.total_weight,
        "first_moment": record.first_moment,
        "phase": complex(record.phase),
        "a": basis.a,
        "b": basis.b,
        "W": basis.W,
        "H": basis.H,
        "H2": basis.H2,
        "refit_sizes": np.array(basis.refits, int),
        "cycles": [_cycle_to_stored(cycle) for cycle in record.cycles],
        "pending_index": np.array(places, int).reshape(-1, 4),
        "pending_values": np.concatenate([np.zeros(0), *(m.ravel() for m in record.pending.values())]),
    }


def _record_from_stored(stored: Stored) -> Record:
    pending, values = {}, stored["pending_values"]
    for bra_cycle, ket, count, rows in stored["pending_index"].tolist():
        column, values = np.split(values, [count * rows])
        pending[bra_cycle, ket] = column.reshape(count, rows)
    overlaps = zip(stored["cross_labels"], stored["cross_overlaps"], strict=True)
    return _picked(
        Record,
        stored,
        footing=_picked(Footing, stored),
        cycles=[_cycle_from_stored(cycle) for cycle in stored["cycles"]],
        matrices=np.array([stored["W"], stored["H"], stored["H2"]]),
        pending=pending,
        overlaps={label: row for label, row in overlaps if not np.isnan(row).any()},
    )


def _cycle_to_stored(cycle: Cycle) -> dict[str, Any]:
    """Lists become arrays: HDF5 would give each item of a list a dataset of its own."""
    stored = dict(vars(cycle))
    for key, value in stored.items():
        if isinstance(value, list):
            stored[key] = np.array(value, "S" if key in _NAME_LISTS else float)
    return stored


def _cycle_from_stored(stored: Stored) -> Cycle:
    values = dict(stored)
    for key, value in stored.items():
        if isinstance(value, np.ndarray):
            values[key] = value.astype(str if key in _NAME_LISTS else float).tolist()
    return Cycle(**values)
