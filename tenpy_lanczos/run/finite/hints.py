"""Hints for the log, about options that would give the same spectra for less work."""

from collections.abc import Iterator, Sequence

import tenpy

from ...model.invariance import would_suit_su2
from ...model.periods import Translations
from ...model.system import System
from ...operators.requests import Request
from ...parameters.options import Settings


def hints(system: System, settings: Settings, requests: Sequence[Request], psi: tenpy.MPS) -> Iterator[str]:
    if would_suit_su2(system, settings, psi):
        condition = "So" if settings.ground_state_params.is_purified else "If its ground state is a singlet,"
        yield (
            f"This model is invariant under spin rotations. {condition} "
            "krylov_params.symmetry: SU2 is as accurate with about a third of chi_max, and faster."
        )
    is_real = system.hamiltonian.dtype.kind == "f"
    if is_real and any(map(_could_be_standing_wave, requests)) and Translations(system).keep_H(0, 1):
        yield (
            "This ring is real and translation invariant. If its ground state is unique, "
            "operator.wave: standing gives the same spectra with real vectors, at less than half the cost."
        )


def _could_be_standing_wave(request: Request) -> bool:
    """Whether a request is for a travelling wave that ``operator.wave: standing`` could replace."""
    profile = request.profile
    is_travelling = profile.k is not None and bool(profile.coefficients.imag.any())
    return is_travelling and profile.is_real_across and request.conjugation is not None and not request.cross
