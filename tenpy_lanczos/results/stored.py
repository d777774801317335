"""An `Entry` as the plain dict that an output stores, and back. `storage.keys` lists the keys."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..krylov.contribution import Contribution
from ..krylov.selection import Poles
from ..methods.stored import recursion_from_stored, recursion_to_stored
from ..operators.waves import WavePath
from ..storage import keys
from ..storage.older_formats import Stored, current_entry
from ..uncertainty.budget import ConvergeTarget
from ..warning_kinds import stored_warnings, texts_and_kinds
from .entry import Cuts, Entry, Findings, OperatorInfo, SpectrumStatus


def entry_to_stored(entry: Entry) -> dict[str, Any]:
    labels, findings = entry.cross_labels, entry.findings or Findings.empty(len(entry.cross_labels))
    contributions = [_contribution_to_stored(each, labels) for each in entry.contributions]
    cuts = keys.CUTS.write(entry.cuts)
    texts, kinds = texts_and_kinds(findings.warnings)
    reference_texts, reference_kinds = texts_and_kinds(entry.reference_warnings)
    return {
        **keys.OPERATOR.write(entry.operator),
        **keys.STATUS.write(entry.status),
        **contributions[0],
        **keys.POLES.write(findings.poles),
        **keys.FINDINGS.write(findings, warnings=texts, warning_kinds=kinds),
        **{key: cut for key, cut in cuts.items() if cut is not None},
        **keys.ENTRY.write(
            entry,
            members=contributions if len(contributions) > 1 else [],
            cross_labels=list(labels),
            cross_missing_weights=np.array([entry.cross_missing_weights.get(b, np.nan) for b in labels]),
            converge=entry.converge and keys.CONVERGE.write(entry.converge),
            path=entry.path and _path_to_stored(entry.path),
            default_cuts=[key for key, cut in cuts.items() if cut is None],
            evaluated=entry.findings is not None,
            ground_state_warnings=reference_texts,
            ground_state_warning_kinds=reference_kinds,
        ),
    }


def entry_from_stored(stored: Stored) -> Entry:
    """It takes an entry of any format."""
    stored = current_entry(stored)
    labels = tuple(stored["cross_labels"])
    return Entry(
        operator=OperatorInfo(**keys.OPERATOR.read(stored)),
        method=stored["method"],
        symmetry=stored["symmetry"],
        contributions=tuple(
            _contribution_from_stored(stored["method"], each, labels)
            for each in stored["members"] or [stored]
        ),
        cross_labels=labels,
        status=SpectrumStatus(**keys.STATUS.read(stored)),
        cuts=Cuts(**keys.CUTS.read({**stored, **dict.fromkeys(stored["default_cuts"])})),
        reference_warnings=stored_warnings(
            stored["ground_state_warnings"], stored["ground_state_warning_kinds"]
        ),
        converge=stored["converge"] and ConvergeTarget(**keys.CONVERGE.read(stored["converge"])),
        missing_probability=stored["missing_probability"],
        missing_weight=stored["missing_weight"],
        cross_missing_weights={
            label: float(weight)
            for label, weight in zip(labels, stored["cross_missing_weights"], strict=True)
            if not np.isnan(weight)
        },
        temperature=stored["temperature"],
        sectors=stored["sectors"],
        thermal=stored["thermal"],
        path=stored["path"] and _path_from_stored(stored["path"]),
        findings=_findings_from_stored(stored) if stored["evaluated"] else None,
    )


def say_the_same(first: Sequence[Stored], second: Sequence[Stored]) -> bool:
    """Whether two lists of stored entries agree in all that a job with no work to do can change."""

    def outline(stored: Stored) -> tuple:
        compared = "label", "cross_labels", "stop_reason", "checked", "converge", "default_cuts", "corner"
        waves = [(stored.get("path") or {}).get(key) for key in ("labels", "corners")]
        waves.append(str((stored.get("path") or {}).get("period")))
        numbers = np.append(
            stored["omega"], [stored[key] for key in ("weight_cut", "residual_cut", "elastic_weight")]
        )
        return *(stored.get(key) for key in compared), waves, [f"{number:.9g}" for number in numbers]

    return list(map(outline, first)) == list(map(outline, second))


def _findings_from_stored(stored: Stored) -> Findings:
    warnings = stored_warnings(stored["warnings"], stored["warning_kinds"])
    return Findings(Poles(**keys.POLES.read(stored)), **keys.FINDINGS.read(stored), warnings=warnings)


def _contribution_to_stored(contribution: Contribution, cross_labels: Sequence[str]) -> dict[str, Any]:
    check, next_stage = (
        each and recursion_to_stored(each, cross_labels)
        for each in (contribution.check, contribution.next_stage)
    )
    own = keys.CONTRIBUTION.write(contribution, check=check, next_stage=next_stage)
    return recursion_to_stored(contribution.main, cross_labels) | own


def _contribution_from_stored(method: str, stored: Stored, cross_labels: Sequence[str]) -> Contribution:
    main = recursion_from_stored(method, stored, cross_labels)
    check, next_stage = (
        stored[key] and recursion_from_stored(method, stored[key], cross_labels)
        for key in ("check", "next_stage")
    )
    return Contribution(main, check, next_stage, **keys.CONTRIBUTION.read(stored))


# HDF5 would give each item of a list a dataset of its own, which is slow. So labels are stored as one text.


def _path_to_stored(path: WavePath) -> dict[str, Any]:
    return {key: "\n".join(x) if isinstance(x, tuple) else x for key, x in keys.PATH.write(path).items()}


def _path_from_stored(stored: Stored) -> WavePath:
    labels = {key: tuple(value.split("\n")) for key, value in stored.items() if isinstance(value, str)}
    return WavePath(**keys.PATH.read({**stored, **labels}))
