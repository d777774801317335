"""Poles and weights of dynamical correlation functions, on TeNPy.

The names in ``__all__``, and in that of `tenpy_lanczos.exact`, are the public interface.
"""

from .api import compute_spectrum, load
from .errors import InputError, RunFailed, RunStopped
from .simulation import LanczosSimulation
from .spectrum.green import green_function, green_function_error
from .spectrum.neutrons import neutron_intensity, neutron_intensity_error
from .spectrum.output import Output
from .spectrum.rescaling import Rescaled, rescale
from .spectrum.result import Spectrum
from .version import __version__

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
