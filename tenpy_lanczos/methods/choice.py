"""The method that ``method: auto`` stands for. docs/choosing.md has the measurements behind each rule."""

from collections.abc import Sequence
from typing import NamedTuple

from ..model.system import System
from ..operators.requests import Request
from ..parameters.options import KrylovParams


class MethodChoice(NamedTuple):
    name: str
    reason: str
    """It completes the sentence "auto has chosen this method, since ..."."""


def choose_method(system: System, params: KrylovParams, requests: Sequence[Request]) -> MethodChoice:
    if not params.is_auto:
        return MethodChoice(params.method, "")
    return MethodChoice("evolve", "todo")
