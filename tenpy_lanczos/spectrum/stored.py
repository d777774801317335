"""An `Entry` as the plain dict that an output stores, and back. No other module knows its keys."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from ..operators.waves import WavePath
from .entry import Cuts, Entry, Findings, Status, Subject, Target
from .record import Coarse, Cycle, Footing, Goal, Part, Record, Sources
from .selection import Poles

T = TypeVar("T")
Stored = Mapping[str, Any]

_NAME_LISTS = ("vectors", "ritz_vectors")


def to_stored(entry: Entry) -> dict[str, Any]:
    findings = entry.findings or Findings.empty(len(entry.cross_labels))
    given_cuts = {key: cut for key, cut in vars(entry.cuts).items() if cut is not None}
    return {
        **vars(entry.subject),
        **vars(entry.status),
        **_part_to_stored(entry.parts[0], entry.cross_labels),
        **_findings_to_stored(findings),
        "total_weight": entry.total_weight,
        "first_moment": entry.first_moment,
        "members": [
            _part_to_stored(part, entry.cross_labels) for part in entry.parts if len(entry.parts) > 1
        ],
        "missing_probability": entry.missing_probability,
        **given_cuts,
        "default_cuts": [key for key in vars(entry.cuts) if key not in given_cuts],
        "method": entry.method,
        "symmetry": entry.symmetry,
        "converge": entry.target and dict(vars(entry.target)),
        "path": entry.path and _path_to_stored(entry.path),
        "cross_labels": list(entry.cross_labels),
        "ground_state_warnings": list(entry.ground_state_warnings),
        "evaluated": entry.findings is not None,
    }


def from_stored(stored: Stored) -> Entry:
    """From an entry of any format."""
    if "checked" not in stored:
        stored = _from_format_1(stored)
    labels = tuple(stored["cross_labels"])
    return Entry(
        subject=_picked(Subject, stored),
        method=stored["method"],
        symmetry=stored["symmetry"],
        parts=tuple(_part_from_stored(part, labels) for part in stored["members"] or [stored]),
        cross_labels=labels,
        status=_picked(Status, stored),
        cuts=_picked(Cuts, stored, **dict.fromkeys(stored["default_cuts"])),
        ground_state_warnings=tuple(stored["ground_state_warnings"]),
        target=stored["converge"] and _picked(Target, stored["converge"]),
        missing_probability=stored["missing_probability"],
        path=stored["path"] and _path_from_stored(stored["path"]),
        findings=_findings_from_stored(stored) if stored["evaluated"] else None,
    )


def _from_format_1(stored: Stored) -> Stored:
    """It had no check, so its errors are unknown. Its cuts are absolute, and it kept E0 outside the entry."""
    count = len(stored["omega"])
    return {
        **stored,
        **dict.fromkeys(("check", "next_stage", "converge", "sources", "coarse", "ground_chi", "limited_by")),
        "checked": False,
        "q": None,
        "corner": "",
        "path": None,
        "conjugated": False,
        "symmetry": "abelian",
        "orientation": np.ones(1),
        "default_cuts": [],
        "charges": None,
        "members": [],
        "member": np.zeros(count, int),
        "missing_probability": 0.0,
        "probability": 1.0,
        "probability_error": 0.0,
        "energy": np.nan,
        "goal": {"steps": len(stored["b"]), "refits": len(stored["refit_sizes"]), "residuals": True},
        "reached_chi": 0,
        "mean_square": np.inf,
        "omega_error": np.full(count, np.nan),
        "weight_error": np.full(count, np.nan),
        "resolved": np.zeros(count, bool),
        "resolution": np.nan,
        "elastic_weight": np.nan,
    }


def says_the_same(first: Sequence[Stored], second: Sequence[Stored]) -> bool:
    """Whether two lists of entries agree in all that a run with no work to do can change."""

    def outline(stored: Stored) -> tuple:
        keys = "label", "cross_labels", "stop_reason", "checked", "converge", "default_cuts", "corner"
        waves = [(stored.get("path") or {}).get(key) for key in ("labels", "corners")]
        numbers = np.append(stored["omega"], [stored["weight_cut"], stored["residual_cut"]])
        return *(stored.get(key) for key in keys), waves, [f"{number:.9g}" for number in numbers]

    return list(map(outline, first)) == list(map(outline, second))


def _picked(cls: type[T], stored: Stored, **others: Any) -> T:
    """A dataclass whose fields, but for the ``others``, are stored under their own names."""
    names = [f.name for f in fields(cls) if f.name not in others]  # type: ignore[arg-type]
    return cls(**{name: stored[name] for name in names}, **others)


def _path_to_stored(path: WavePath) -> dict[str, Any]:
    """Names become one text: HDF5 would give each a dataset of its own."""
    return {key: "\n".join(value) if isinstance(value, tuple) else value for key, value in vars(path).items()}


def _path_from_stored(stored: Stored) -> WavePath:
    names = {key: tuple(value.split("\n")) for key, value in stored.items() if isinstance(value, str)}
    return _picked(WavePath, stored, **names)


def _findings_to_stored(findings: Findings) -> dict[str, Any]:
    stored = vars(findings) | vars(findings.poles) | {"warnings": list(findings.warnings)}
    del stored["poles"]
    return stored


def _findings_from_stored(stored: Stored) -> Findings:
    return _picked(Findings, stored, poles=_picked(Poles, stored), warnings=tuple(stored["warnings"]))


def _part_to_stored(part: Part, cross_labels: Sequence[str]) -> dict[str, Any]:
    return {
        **_record_to_stored(part.main, cross_labels),
        "check": part.check and _record_to_stored(part.check, cross_labels),
        "next_stage": part.next_stage and _record_to_stored(part.next_stage, cross_labels),
        "probability": part.probability,
        "probability_error": part.probability_error,
    }


def _part_from_stored(stored: Stored, cross_labels: Sequence[str]) -> Part:
    return Part(
        main=_record_from_stored(stored, cross_labels),
        check=stored["check"] and _record_from_stored(stored["check"], cross_labels),
        next_stage=stored["next_stage"] and _record_from_stored(stored["next_stage"], cross_labels),
        probability=stored["probability"],
        probability_error=stored["probability_error"],
    )


def _record_to_stored(record: Record, cross_labels: Sequence[str]) -> dict[str, Any]:
    basis = record.basis()
    places = [(*key, *column.shape) for key, column in record.pending.items()]
    return {
        **vars(record.footing),
        "total_weight": record.total_weight,
        "first_moment": record.first_moment,
        "mean_square": record.mean_square,
        "phase": complex(record.phase),
        "orientation": record.orientation,
        "conjugated": record.conjugated,
        "goal": dict(vars(record.goal)),
        "reached_chi": record.reached_chi,
        "sources": record.sources and dict(vars(record.sources)),
        "coarse": record.coarse and dict(vars(record.coarse)),
        "cross_overlaps": record.cross_overlaps(cross_labels),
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


def _record_from_stored(stored: Stored, cross_labels: Sequence[str]) -> Record:
    pending, values = {}, stored["pending_values"]
    for bra_cycle, ket, count, rows in stored["pending_index"].tolist():
        column, values = np.split(values, [count * rows])
        pending[bra_cycle, ket] = column.reshape(count, rows)
    overlaps = zip(cross_labels, stored["cross_overlaps"], strict=True)
    return _picked(
        Record,
        stored,
        footing=_picked(Footing, stored),
        goal=Goal(**stored["goal"]),
        sources=stored["sources"] and _picked(Sources, stored["sources"]),
        coarse=stored["coarse"] and _picked(Coarse, stored["coarse"]),
        cycles=[_cycle_from_stored(cycle) for cycle in stored["cycles"]],
        matrices=np.array([stored["W"], stored["H"], stored["H2"]]),
        pending=pending,
        images={},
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
