"""An `Entry` as the plain dict that an output stores, and back. `storage.keys` lists the keys."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..correlator.accuracy import ConvergeTarget
from ..correlator.lines import Lines
from ..correlator.poles import ListedPoles
from ..krylov.contribution import Contribution, LeftOut
from ..methods.stored import recursion_from_stored, recursion_to_stored
from ..operators.waves import WavePath
from ..storage import keys
from ..storage.older_formats import Stored, current_entry, is_uniform
from ..warning_kinds import stored_warnings, texts_and_kinds
from .entry import Cuts, Entry, Findings, Geometry, OperatorInfo, RunInfo, SpectrumStatus


def entry_to_stored(entry: Entry) -> dict[str, Any]:
    labels, left_out = entry.cross_labels, entry.left_out
    contributions = [_contribution_to_stored(each, labels) for each in entry.contributions]
    return {
        **contributions[0],
        **description(entry.operator, entry.status, entry.cuts, entry.findings or Findings.none(len(labels))),
        **run_to_stored(entry.run),
        **keys.ENTRY.write(
            entry.source,
            members=contributions if len(contributions) > 1 else [],
            cross_labels=list(labels),
            missing_probability=left_out.probability,
            missing_weight=left_out.weight,
            cross_missing_weights=np.array([left_out.cross_weights.get(B, np.nan) for B in labels]),
            path=entry.path and _path_to_stored(entry.path),
            evaluated=entry.findings is not None,
        ),
    }


def wave_to_stored(
    site: Stored,
    operator: OperatorInfo,
    status: SpectrumStatus,
    cuts: Cuts,
    findings: Findings,
    sum_rules: tuple[float, float],
) -> dict[str, Any]:
    """A wave that is summed from sites has the keys of such a ``site``. Those of a recursion are None."""
    return {
        **{key: value if key in keys.SHARED_WITH_WAVES else None for key, value in site.items()},
        **description(operator, status, cuts, findings),
        **dict(zip(("total_weight", "first_moment"), sum_rules, strict=True)),
        "cross_labels": [],
    }


def run_to_stored(run: RunInfo) -> dict[str, Any]:
    texts, kinds = texts_and_kinds(run.warnings)
    converge = run.converge and keys.CONVERGE.write(run.converge)
    return keys.RUN.write(
        run,
        lattice=run.lattice and keys.LATTICE.write(run.lattice),
        converge=converge,
        ground_state_warnings=texts,
        ground_state_warning_kinds=kinds,
    )


def run_from_stored(stored: Stored) -> RunInfo:
    return RunInfo(
        **keys.RUN.read(stored),
        lattice=stored["lattice"] and Geometry(**keys.LATTICE.read(stored["lattice"])),
        converge=stored["converge"] and ConvergeTarget(**keys.CONVERGE.read(stored["converge"])),
        warnings=stored_warnings(stored["ground_state_warnings"], stored["ground_state_warning_kinds"]),
    )


def description(
    operator: OperatorInfo, status: SpectrumStatus, cuts: Cuts, findings: Findings
) -> dict[str, Any]:
    texts, kinds = texts_and_kinds(findings.warnings)
    given = {key: cut for key, cut in keys.CUTS.write(cuts).items() if cut is not None}
    default_cuts = [key for key in vars(cuts) if key not in given]
    return {
        **keys.OPERATOR.write(operator),
        **keys.STATUS.write(status),
        **keys.POLES.write(findings.poles, cross_weight=findings.poles.cross_weight.T),
        **keys.LINES.write(findings.lines),
        **keys.FINDINGS.write(findings, warnings=texts, warning_kinds=kinds, default_cuts=default_cuts),
        **given,
    }


def entry_from_stored(stored: Stored) -> Entry:
    """It takes an entry of any format."""
    stored = current_entry(stored)
    labels = tuple(stored["cross_labels"])
    of_cross = zip(labels, stored["cross_missing_weights"].tolist(), strict=True)
    return Entry(
        operator=OperatorInfo(**keys.OPERATOR.read(stored)),
        run=run_from_stored(stored),
        status=SpectrumStatus(**keys.STATUS.read(stored)),
        contributions=tuple(
            _contribution_from_stored(stored["method"], each, labels)
            for each in stored["members"] or [stored]
        ),
        cross_labels=labels,
        left_out=LeftOut(
            stored["missing_probability"],
            stored["missing_weight"],
            {label: weight for label, weight in of_cross if not np.isnan(weight)},
        ),
        cuts=Cuts(**keys.CUTS.read({**stored, **dict.fromkeys(stored["default_cuts"])})),
        path=stored["path"] and _path_from_stored(stored["path"]),
        findings=_findings_from_stored(stored) if stored["evaluated"] else None,
    )


def entries_of_one_spectrum(first: Stored) -> int:
    """The number of entries from this one on that belong together, as the sites of a path do."""
    return len(_path_from_stored(first["path"]).sources) if first.get("path") else 1


def say_the_same(first: Sequence[Stored], second: Sequence[Stored]) -> bool:
    """Whether two lists of stored entries agree in all that a job with no work to do can change."""

    def outline(entry: Stored) -> list:
        if is_uniform(entry):
            sets = [
                (each["stop_reason"], len(each["main"]["layout"]), bool(each["check"]))
                for each in entry["source_sets"]
            ]
            return [sets, *(str(entry[key]) for key in keys.UNIFORM_OUTLINE)]
        compared = "label", "cross_labels", "stop_reason", "checked", "converge", "default_cuts", "corner"
        waves = entry["path"] and [str(entry["path"][key]) for key in keys.PATH_OUTLINE]
        numbers = np.append(entry["omega"], [entry[key] for key in (*keys.CUTS.names, "elastic_weight")])
        facts = entry["energy_unit"], entry["lattice"] is None
        return [*(entry[key] for key in compared), waves, facts, [f"{number:.9g}" for number in numbers]]

    def outlines(stored: Sequence[Stored]) -> tuple[list, list]:
        entries = [*map(current_entry, stored)]
        return [*map(outline, entries)], [a["block"] == b["block"] for a, b in pairwise(entries)]

    return outlines(first) == outlines(second)


def _findings_from_stored(stored: Stored) -> Findings:
    return Findings(
        ListedPoles(**keys.POLES.read(stored, cross_weight=stored["cross_weight"].T)),
        Lines(**keys.LINES.read(stored)),
        **keys.FINDINGS.read(stored),
        warnings=stored_warnings(stored["warnings"], stored["warning_kinds"]),
    )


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
