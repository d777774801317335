"""The warnings that go with a spectrum. Each has a kind for programs, and a text for the user."""

from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple


class WarningKind(Enum):
    """What a warning is about. Outputs store these values, so they never change."""

    IGNORED_INPUT = "ignored_input"
    UNCONVERGED_DMRG = "unconverged_dmrg"
    NOT_THE_LOWEST_STATE = "not_the_lowest_state"
    DEGENERATE_GROUND_STATE = "degenerate_ground_state"
    MISSING_STATES = "missing_states"
    POOR_GROUND_STATE = "poor_ground_state"
    NEGATIVE_POLE = "negative_pole"
    EMPTY_SPECTRUM = "empty_spectrum"
    LOST_WEIGHT = "lost_weight"
    MISSING_POLES = "missing_poles"
    SPOILED_BY_TRUNCATION = "spoiled_by_truncation"
    FOLDED_WEIGHT = "folded_weight"
    MISSED_TOLERANCE = "missed_tolerance"
    LOW_ACCURACY = "low_accuracy"
    DIVERGENCE = "divergence"


class RunWarning(NamedTuple):
    """Something that may be wrong with a result. The text says what it is, and what the user can do."""

    kind: WarningKind
    text: str


def has_kind(warnings: Iterable[RunWarning], kind: WarningKind) -> bool:
    return any(warning.kind is kind for warning in warnings)


def texts_and_kinds(warnings: Iterable[RunWarning]) -> tuple[list[str], list[str]]:
    """The two lists in which an output stores these warnings."""
    warnings = list(warnings)
    return [warning.text for warning in warnings], [warning.kind.value for warning in warnings]


def stored_warnings(texts: Iterable[str], kinds: Iterable[str]) -> tuple[RunWarning, ...]:
    """The inverse of `texts_and_kinds`."""
    return tuple(RunWarning(WarningKind(kind), text) for text, kind in zip(texts, kinds, strict=True))
