"""Lets ``pickle.load`` find the classes of a `Spectrum` or an `Output` that release 0.1.0 pickled.

A pickle names the module of each class, and those modules have moved. Each old name becomes a module that
exists only in ``sys.modules``, and that gives today's class.
"""

import sys
from types import ModuleType

from . import api
from .results.entry import Cuts
from .results.loading import _stored_lattice
from .results.output import Output
from .results.paths import PathSites, WaveSpectrum
from .results.rescaling import Rescaled
from .results.spectrum import HistoryStep, Moments, Spectrum
from .results.vectors import TenpyStates


class _Unneeded:
    """It stands in for a cache that was pickled along with a path of wave vectors, and is computed again."""


_MOVED: dict[str, dict[str, type]] = {
    "spectrum": {},
    "spectrum.result": {"Spectrum": Spectrum, "Moments": Moments, "Stage": HistoryStep},
    "spectrum.output": {"Output": Output},
    "spectrum.rescaling": {"Rescaled": Rescaled},
    "spectrum.waves": {"WaveSpectrum": WaveSpectrum, "Sites": PathSites},
    "spectrum.entry": {"Cuts": Cuts, "Status": _Unneeded},
    "spectrum.curve_errors": {"CurveErrors": _Unneeded},
    "spectrum.lines": {"Lines": _Unneeded},
    "spectrum.record": dict.fromkeys(("Record", "Footing", "Goal", "Cycle", "Sources", "Coarse"), _Unneeded),
    "spectrum.ritz": dict.fromkeys(("Basis", "RitzSet"), _Unneeded),
    "spectrum.variations": dict.fromkeys(("Variations", "RitzSpectrum", "Pair"), _Unneeded),
    "run.states": {"TenpyStates": TenpyStates},
}


def register_old_modules() -> None:
    vars(api).update(Output=Output, _stored_lattice=_stored_lattice)
    for name, classes in _MOVED.items():
        module = sys.modules[f"{__package__}.{name}"] = ModuleType(f"{__package__}.{name}", __doc__)
        vars(module).update(classes)
