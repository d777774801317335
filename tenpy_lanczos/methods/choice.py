"""The method that ``method: auto`` stands for. docs/performance.md has the measurements behind each rule."""

from collections.abc import Sequence
from typing import NamedTuple

from ..errors import InputError
from ..model.system import System
from ..operators.requests import Request
from ..parameters.options import Settings

_LONG, _LONG_FOR_A_WAVE = 28, 40
"""From these numbers of sites on, ``evolve`` is the faster for a curve. It gains later for a wave, whose
state is more entangled than that of one site."""
_MOST_STEPS = 150
"""``evolve`` needs steps in proportion to the largest energy over eta, and time like their square. It is not
taken if it would need about this many."""
_STEPS_PER_RATIO = 6.5
"""The steps for 1%, over the ratio of the largest local energy to eta, as on the Heisenberg chain."""


class MethodChoice(NamedTuple):
    name: str
    reason: str
    """It completes the sentence "auto has chosen this method, since ..."."""


def choose_method(system: System, settings: Settings, requests: Sequence[Request]) -> MethodChoice:
    """``compress`` is never chosen, since it at best tied with another method."""
    params, converge = settings.krylov_params, settings.krylov_params.converge
    if settings.ground_state_params.is_purified:
        return MethodChoice("evolve", "a purification has a continuum without an edge")
    if params.time_step:
        return MethodChoice("evolve", "a time_step is given")
    if system.lat.N_sites < _LONG:
        return MethodChoice("tangent", "the system is small")
    if converge is None:
        if any(request.is_origin for request in requests):
            return MethodChoice("evolve", "the job is a map of a long system")
        return MethodChoice("tangent", "a job without converge is taken to be about low poles")
    if converge.beta:
        return MethodChoice("tangent", "Matsubara data need few steps of it")
    if _STEPS_PER_RATIO * system.hamiltonian.largest_local_energy() / converge.width > _MOST_STEPS:
        return MethodChoice("tangent", "eta is very small beside the largest energy")
    if system.lat.N_sites < _LONG_FOR_A_WAVE and any(request.profile.is_wave for request in requests):
        return MethodChoice("tangent", "the job is a wave in a system of moderate length")
    return MethodChoice("evolve", "the job is a curve of a long system")


def choose_for_infinite(settings: Settings) -> MethodChoice:
    if (method := settings.krylov_params.method) not in ("auto", "evolve"):
        raise InputError(
            f"krylov_params.method: {method} has no meaning for an infinite system. Use evolve, or remove "
            "the key."
        )
    return MethodChoice("evolve", "the system is infinite")
