"""A spectrum that is made of others, whose lines are moved and weighted.

That serves three ends: A(k, omega - mu) from a particle and a hole, a change of the unit of energy, and the
mean over a resolution in the momentum.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np

from ..correlator.causes import Causes
from ..correlator.combination import Estimated
from ..correlator.lines import Lines
from ..correlator.observables import Observable
from ..correlator.poles import ListedPoles
from ..errors import InputError
from ..operators.profiles import momentum_label
from ..warning_kinds import RunWarning
from .entry import Cuts, Findings, OperatorInfo
from .evaluation import Evaluation
from .stored import description, run_to_stored

if TYPE_CHECKING:
    from .spectra import Spectrum


class Part(NamedTuple):
    """Its line at omega goes to ``slope * omega + shift``, and its weights get the `factor`."""

    spectrum: "Spectrum"
    slope: float = 1.0
    shift: float = 0.0
    factor: float = 1.0


class _PartErrors(Estimated):
    def __init__(self, parts: Sequence[Part], scale: float) -> None:
        super().__init__(scale, all(part.spectrum.status.checked for part in parts), 1)
        self._parts = parts

    def errors(self, observable: Observable) -> Causes:
        """They add linearly, since the parts share a state."""
        total = np.zeros(())
        for spectrum, slope, shift, factor in self._parts:
            own, size = observable.before_moving(slope, shift)
            total = total + abs(factor) * size * spectrum.element.error(own)
        return {"total": total[None]}

    def _largest_nearby(self, observable: Observable) -> np.ndarray:
        return self.errors(observable)["total"]


class Mixture(Evaluation):
    """It takes the names of the first of its ``parts``. The ``recipe`` is plain data, and has one of the keys

    - ``mu``, with the ``k`` under which the sum is listed,
    - ``factor``, with the ``energy_unit`` that it leads to,
    - ``sigma``, the width in the momentum. The first part is then the spectrum at the centre.
    """

    def __init__(self, parts: Sequence[Part], recipe: dict[str, Any]) -> None:
        self.parts, self.recipe, first = parts, recipe, parts[0].spectrum
        factor, own, A = recipe.get("factor", 1.0), first.evaluation, first.operator
        self.run, self.cuts = first.run, first.cuts
        self.scale, self.model_scale = factor * own.scale, factor * own.model_scale
        self.mu = recipe.get("mu", own.mu and factor * own.mu)
        self._errors = _PartErrors(parts, self.scale)
        self.status = replace(first.status, checked=self._errors.is_checked)
        self.has_vectors = any(part.spectrum.evaluation.has_vectors for part in parts)
        self.has_begun = all(part.spectrum.finished or part.spectrum.evaluation.has_begun for part in parts)
        if "factor" in recipe:
            self.run = first.run.scaled(factor, recipe["energy_unit"])
        if "mu" in recipe:
            name, k = f"{A.opname}/{parts[1].spectrum.operator.opname}", recipe["k"]
            label = f"{name} {momentum_label(k, None, A.q)}{A.qualifiers}"
            A = replace(A, label=label, opname=name, k=k, l=None, neutral=False, signature=np.nan)
        self.operators = [A]

    @property
    def spectra(self) -> Estimated:
        return self._errors

    def sum_rules(self, row: int) -> tuple[float, float]:
        total = sum(factor * own.total_weight for own, _, _, factor in self.parts)
        moments = (
            f * (slope * own.first_moment + shift * own.total_weight) for own, slope, shift, f in self.parts
        )
        return total, sum(moments)

    def mean(self, row: int) -> complex:
        return np.sqrt(sum(abs(f * own.evaluation.mean(own.row) ** 2) for own, _, _, f in self.parts))

    def variances(self, poles: ListedPoles) -> float:
        return np.nan

    def data(self, row: int, cuts: Cuts, findings: Findings) -> dict[str, Any]:
        sum_rules = dict(zip(("total_weight", "first_moment"), self.sum_rules(row), strict=True))
        return (
            description(self.operators[0], self.status, cuts, findings) | run_to_stored(self.run) | sum_rules
        )

    def bragg(self, row: int) -> np.ndarray:
        return self.parts[0].spectrum.evaluation.bragg(self.parts[0].spectrum.row)

    def phase_along_x(self, row: int) -> float:
        return self.parts[0].spectrum.evaluation.phase_along_x(self.parts[0].spectrum.row)

    def cross(self, row: int, which: int | str) -> NoReturn:
        self.own_entry(row)

    def cross_element(self, row: int, B: OperatorInfo) -> None:
        return None

    def own_entry(self, row: int) -> NoReturn:
        raise InputError(f"{self.operators[0].label} is made of other spectra. Ask those instead.")

    @cached_property
    def _joined(self) -> Lines:
        """Lines at the same place become one."""
        lines = Lines.joined(
            [
                Lines(slope * x.omega + shift, slope**2 * x.residual, factor * x.weight)
                for own, slope, shift, factor in self.parts
                for x in [own.element.lines]
            ]
        )
        omega, firsts, places = np.unique(lines.omega, return_index=True, return_inverse=True)
        return Lines(omega, lines.residual[firsts], np.bincount(places, lines.weight, len(omega)))

    def _lines(self, row: int) -> Findings:
        return replace(Findings.none(0), lines=self._joined)

    def _default_weight_cut(self, row: int) -> float:
        return min(part.spectrum.findings.weight_cut for part in self.parts)

    def _poles(self, row: int, weight_cut: float, residual_cut: float) -> ListedPoles:
        """A mean over the momentum has none."""
        found = [
            ListedPoles.without_states(
                slope * own.omega + shift, factor * own.weight, slope**2 * own.residual
            ).with_errors(abs(slope) * own.omega_error, own.weight_error, own.resolved)
            for own, slope, shift, factor in ([] if "sigma" in self.recipe else self.parts)
        ]
        poles = ListedPoles.joined([ListedPoles.none(0), *found])
        poles = poles[np.abs(poles.weight) >= weight_cut]
        return poles[np.argsort(poles.omega)]

    def _elastic_weight_and_error(self, row: int, lines: Lines, weight_cut: float) -> tuple[float, float]:
        if "mu" in self.recipe:
            return np.nan, np.nan
        weights = [(f * own.elastic_weight, f * own.elastic_weight_error) for own, _, _, f in self.parts if f]
        return tuple(np.sum(weights, axis=0).tolist())

    def _resolution(self, row: int) -> tuple[float, str | None]:
        """That of the worst part. A divergence is finite in a mean over the momentum."""
        parts = [part for part in self.parts if part.factor]
        finite = [part for part in parts if part.spectrum.findings.limited_by != "divergence"]
        worst, slope, *_ = max(
            finite if "sigma" in self.recipe and finite else parts,
            key=lambda part: np.nan_to_num(part.spectrum.resolution),
        )
        return abs(slope) * worst.resolution, worst.findings.limited_by

    def _warnings(self, row: int, findings: Findings) -> Iterator[RunWarning]:
        found = (each for part in self.parts for each in part.spectrum.findings.warnings)
        return (each for each in dict.fromkeys(found) if each not in self.run.warnings)
