"""Poles and weights of dynamical correlation functions, on TeNPy.

The names in ``__all__``, and in that of `tenpy_lanczos.exact`, are the public interface.
"""

import gc as _gc

# TeNPy, SciPy and Numba make many lasting objects. Searching them for garbage only slows the import.
_collects = _gc.isenabled()
_gc.disable()
try:
    from .api import compute, compute_spectrum
    from .errors import InputError, RunFailed, RunStopped
    from .results.green import green_function, green_function_error
    from .results.loading import load
    from .results.maps import Map
    from .results.neutrons import neutron_intensity, neutron_intensity_error
    from .results.output import Output
    from .results.photoemission import spectral_function
    from .results.powder import powder_intensity, powder_intensity_error
    from .results.rescaling import Rescaled, rescale
    from .results.spectra import HistoryStep, Moments, Spectrum
    from .simulation import LanczosSimulation
    from .storage.older_pickles import register_old_names
    from .version import __version__
finally:
    if _collects:
        _gc.enable()

# Pickles name these classes by their public place, which no later release can move.
for _public in (HistoryStep, Map, Moments, Output, Rescaled, Spectrum):
    _public.__module__ = __name__
register_old_names()

__all__ = [
    "HistoryStep",
    "InputError",
    "LanczosSimulation",
    "Map",
    "Moments",
    "Output",
    "Rescaled",
    "RunFailed",
    "RunStopped",
    "Spectrum",
    "__version__",
    "compute",
    "compute_spectrum",
    "green_function",
    "green_function_error",
    "load",
    "neutron_intensity",
    "neutron_intensity_error",
    "powder_intensity",
    "powder_intensity_error",
    "rescale",
    "spectral_function",
]
