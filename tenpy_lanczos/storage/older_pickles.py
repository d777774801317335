"""Lets ``pickle.load`` open the results that releases 0.1.0 and 0.2.0 pickled.

Those pickles name internal classes, which have moved or are gone. Each old name now leads to a stand-in that
builds today's object. A module that is gone exists only in ``sys.modules``. Later pickles name only the
public classes, and need nothing here.

This module alone in storage/ imports from the layers above it, and only the package's ``__init__`` imports
it.
"""

import sys
from types import ModuleType
from typing import Any

from ..results.entry import Cuts, Entry
from ..results.output import Output
from ..results.rescaling import Rescaled
from ..results.spectra import HistoryStep, Moments, Spectrum, evaluation_of
from ..results.stored import entry_from_stored
from ..results.vectors import OutputVectors
from ..results.waves import waves_of


class _Held:
    """It holds the attributes of an object whose class is gone."""


def _stored_lattice(path: Any) -> None:
    """A pickle names this with the path of its output, from which the lattice was to be read."""


def _spectrum(stored: dict[str, Any], states: Any = None) -> Spectrum | Entry:
    """A site of a path was a spectrum too. It is only an entry now."""
    entry = entry_from_stored(stored)
    return (
        entry if entry.path else Spectrum(evaluation_of([stored]), 0, entry.cuts, states and _vectors(states))
    )


def _vectors(states: Any) -> OutputVectors:
    lattice = states._get_lattice
    if lattice.func is _stored_lattice:
        return OutputVectors.beside(*lattice.args)
    named = {str(n): vector for n, vector in enumerate(states._store._vectors)}
    return OutputVectors.in_memory(named, **lattice.keywords)


class _Sites:
    """The sites of a path, which all its waves share."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.waves = waves_of(state["spectra"])


def _wave(sites: _Sites, row: int, cuts: Any) -> Spectrum:
    return Spectrum(sites.waves, row, Cuts(cuts.weight_cut, cuts.residual_cut))


class _FirstRescaled(Rescaled):
    """It had no errors at first."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        unknown = state["omega"] * float("nan")
        vars(self).update({"omega_error": unknown, "density_error": unknown} | state)
        object.__setattr__(self, "__class__", Rescaled)


_OLD_NAMES: dict[str, dict[str, Any]] = {
    "api": {"Output": Output, "_stored_lattice": _stored_lattice},
    "run.states": {"TenpyStates": _Held},
    # Release 0.1.0. It pickled caches along with a path, which are computed again.
    "spectrum": {},
    "spectrum.result": {"Spectrum": _spectrum, "Moments": Moments, "Stage": HistoryStep},
    "spectrum.output": {"Output": Output},
    "spectrum.rescaling": {"Rescaled": _FirstRescaled},
    "spectrum.waves": {"WaveSpectrum": _wave, "Sites": _Sites},
    "spectrum.entry": {"Cuts": _Held, "Status": _Held},
    "spectrum.curve_errors": {"CurveErrors": _Held},
    "spectrum.lines": {"Lines": _Held},
    "spectrum.record": dict.fromkeys(("Record", "Footing", "Goal", "Cycle", "Sources", "Coarse"), _Held),
    "spectrum.ritz": dict.fromkeys(("Basis", "RitzSet"), _Held),
    "spectrum.variations": dict.fromkeys(("Variations", "RitzSpectrum", "Pair"), _Held),
    # Release 0.2.0.
    "results.spectrum": {"Spectrum": _spectrum, "Moments": Moments, "HistoryStep": HistoryStep},
    "results.paths": {"WaveSpectrum": _wave, "PathSites": _Sites},
    "results.origin": {"OriginSites": _Sites},
    "results.vectors": {"TenpyStates": _Held},
}


def register_old_names() -> None:
    """Call it once the package's own modules are imported, since some of the names go into those."""
    for name, objects in _OLD_NAMES.items():
        full_name = f"tenpy_lanczos.{name}"
        vars(sys.modules.setdefault(full_name, ModuleType(full_name, __doc__))).update(objects)
