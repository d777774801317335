"""Poles and weights of dynamical correlation functions, on TeNPy.

The names in ``__all__``, and in that of `tenpy_lanczos.exact`, are the public interface.
"""

import gc as _gc

# TeNPy, SciPy and Numba make many lasting objects. Searching them for garbage only slows the import.
_collects = _gc.isenabled()
_gc.disable()
try:
    from .api import compute_spectrum
    from .errors import InputError, RunFailed, RunStopped
    from .old_pickles import register_old_modules
    from .results.green import green_function, green_function_error
    from .results.loading import load
    from .results.neutrons import neutron_intensity, neutron_intensity_error
    from .results.output import Output
    from .results.rescaling import Rescaled, rescale
    from .results.spectrum import Spectrum
    from .simulation import LanczosSimulation
    from .version import __version__
finally:
    if _collects:
        _gc.enable()

register_old_modules()

__all__ = [
    "InputError",
    "LanczosSimulation",
    "Output",
    "Rescaled",
    "RunFailed",
    "RunStopped",
    "Spectrum",
    "__version__",
    "compute_spectrum",
    "green_function",
    "green_function_error",
    "load",
    "neutron_intensity",
    "neutron_intensity_error",
    "rescale",
]
