"""The spectrum A(k, omega - mu) at one momentum, from its particle and its hole part."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn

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

_SIGNS = (1, -1)
"""A particle's line at omega goes to omega - mu, and a hole's to -omega - mu."""


class _BothErrors(Estimated):
    def __init__(self, parts: "tuple[Spectrum, Spectrum]", mu: float) -> None:
        super().__init__(parts[0].evaluation.scale, all(part.status.checked for part in parts), 1)
        self._parts, self._mu = parts, mu

    def errors(self, observable: Observable) -> Causes:
        moved = zip(self._parts, (observable.before_moving(sign, -self._mu) for sign in _SIGNS), strict=True)
        return {"total": np.sum([part.element.error(own) for part, own in moved], axis=0)[None]}

    def _largest_nearby(self, observable: Observable) -> np.ndarray:
        return self.errors(observable)["total"]


class BothParts(Evaluation):
    """The ``parts`` are the spectra of an operator and of its adjoint. The first is taken to lie at ``k``."""

    mu: float

    def __init__(self, parts: "tuple[Spectrum, Spectrum]", mu: float, k: float | None) -> None:
        self.parts, self.mu, (particle, hole) = parts, mu, parts
        self.run, self.cuts, A = particle.run, particle.cuts, particle.operator
        self.status = replace(particle.status, checked=particle.status.checked and hole.status.checked)
        self.scale, self.model_scale = particle.evaluation.scale, particle.evaluation.model_scale
        self.has_vectors, self.has_begun = any(part.evaluation.has_vectors for part in parts), True
        name = f"{A.opname}/{hole.operator.opname}"
        label = f"{name} {momentum_label(k, None, A.q)}{A.qualifiers}"
        self.operators = [replace(A, label=label, opname=name, k=k, l=None, neutral=False, signature=np.nan)]
        self._errors = _BothErrors(parts, mu)
        self._moves = list(zip(parts, _SIGNS, (1, 1 if A.fermionic else -1), strict=True))
        """Each part with the sign of its frequencies, and that of its weights."""

    @property
    def spectra(self) -> Estimated:
        return self._errors

    def sum_rules(self, row: int) -> tuple[float, float]:
        total = sum(factor * part.total_weight for part, _, factor in self._moves)
        moment = sum(factor * sign * part.first_moment for part, sign, factor in self._moves)
        return total, moment - self.mu * total

    def mean(self, row: int) -> complex:
        return 0.0

    def variances(self, poles: ListedPoles) -> float:
        return np.nan

    def data(self, row: int, cuts: Cuts, findings: Findings) -> dict[str, Any]:
        sum_rules = dict(zip(("total_weight", "first_moment"), self.sum_rules(row), strict=True))
        return (
            description(self.operators[0], self.status, cuts, findings) | run_to_stored(self.run) | sum_rules
        )

    def cross(self, row: int, which: int | str) -> NoReturn:
        self.own_entry(row)

    def cross_element(self, row: int, B: OperatorInfo) -> None:
        return None

    def own_entry(self, row: int) -> NoReturn:
        raise InputError(f"{self.operators[0].label} is the sum of two spectra. Ask each of those instead.")

    def _lines(self, row: int) -> Findings:
        parts = [(part.element.lines, sign, factor) for part, sign, factor in self._moves]
        moved = [Lines(sign * x.omega - self.mu, x.residual, factor * x.weight) for x, sign, factor in parts]
        return replace(Findings.none(0), lines=Lines.joined(moved).ascending())

    def _default_weight_cut(self, row: int) -> float:
        return min(part.findings.weight_cut for part in self.parts)

    def _poles(self, row: int, weight_cut: float, residual_cut: float) -> ListedPoles:
        poles = ListedPoles.joined(
            [
                ListedPoles.without_states(
                    sign * part.omega - self.mu, factor * part.weight, part.residual
                ).with_errors(part.omega_error, part.weight_error, part.resolved)
                for part, sign, factor in self._moves
            ]
        )
        poles = poles[(np.abs(poles.weight) >= weight_cut) & ~(poles.residual > residual_cut)]
        return poles[np.argsort(poles.omega)]

    def _elastic_weight_and_error(self, row: int, weight_cut: float) -> tuple[float, float]:
        return np.nan, np.nan

    def _resolution(self, row: int) -> tuple[float, str | None]:
        worse = max(self.parts, key=lambda part: np.nan_to_num(part.resolution))
        return worse.resolution, worse.findings.limited_by

    def _warnings(self, row: int, findings: Findings) -> Iterator[RunWarning]:
        own = (
            each for part in self.parts for each in part.findings.warnings if each not in self.run.warnings
        )
        yield from dict.fromkeys(own)
