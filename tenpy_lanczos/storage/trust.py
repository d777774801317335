"""Which of the classes and functions that a file names may be used.

These are TeNPy's classes that hold data, and the user's own code. A name is looked up only among what is
defined already, so a file can never have a module imported.
"""

import inspect
import sys
import sysconfig
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tenpy
from tenpy.algorithms.algorithm import Algorithm
from tenpy.algorithms.mps_common import Mixer
from tenpy.linalg import np_conserved as npc
from tenpy.networks.mps import InitialStateBuilder
from tenpy.tools.cache import Storage
from tenpy.tools.hdf5_io import Hdf5Exportable
from tenpy.tools.params import Config

from ..parameters import sequential

_DATA = Hdf5Exportable, tenpy.MPS, tenpy.MPO, tenpy.Lattice, npc.Array, npc.ChargeInfo, npc.LegCharge, Config
"""A file may hold objects of these classes and their subclasses. Sites and models are `Hdf5Exportable`."""
_CHOICES = *_DATA, Algorithm, tenpy.Simulation, Mixer, InitialStateBuilder, Storage, np.number
"""A parameter may be one of these classes or a subclass, as ``lattice`` and ``algorithm_class`` can."""
_CALLING_KEYS = ("connect_measurements", "connect_algorithm_checkpoint", "post_processing")
"""TeNPy imports and calls what these parameters list as [module, function]."""
_MEASURING_MODULES = ("tenpy.simulations.measurement", "tenpy.simulations.post_processing")
_PLAIN_LOGGING = ("logging.StreamHandler", "logging.FileHandler", "ext://sys.stdout", "ext://sys.stderr")


class Trust:
    """It judges what a file names. ``modules`` are those that the user has named with ``-i``.

    A package that defines a model or a simulation counts as named, since a script has no ``-i``.
    """

    def __init__(self, modules: Collection[str] = ()) -> None:
        extending = (cls.__module__ for base in (tenpy.Model, tenpy.Simulation) for cls in _subclasses(base))
        self._packages = {name.partition(".")[0] for name in (*modules, *extending)}

    def is_own(self, value: Any) -> bool:
        """Whether a class or function comes from ``-i``, or from the user's files and not from a library."""
        module = str(getattr(value, "__module__", ""))
        package = module.partition(".")[0]
        if package in ("tenpy", "tenpy_lanczos") or module not in sys.modules:
            return False
        file = vars(sys.modules[module]).get("__file__")
        return package in (*self._packages, "__main__") or bool(file and not _is_installed(Path(file)))

    def may_build(self, cls: Any) -> bool:
        return isinstance(cls, type) and (issubclass(cls, _DATA) or self.is_own(cls))

    def may_hold(self, value: Any) -> bool:
        """Whether a class or function may be a value, which the code that gets it could call."""
        if isinstance(value, type) and (issubclass(value, _CHOICES) or value in (bool, int, float, complex)):
            return True
        return callable(value) and self.is_own(value)

    def doubts(self, parameters: Mapping) -> Iterator[str]:
        """What a run with these stored parameters would call or load, and must not on a file's word."""
        for point in sequential.points(parameters):
            for key in _CALLING_KEYS:
                for module, function, *_ in point.get(key) or ():
                    if not self._may_call(module, function):
                        yield f"{module}.{function} under {key}"
            for name in _logging_calls((point.get("log_params") or {}).get("dict_config")):
                yield f"{name} under log_params"
            # TeNPy would load that file unguarded. Other runs that are resumed need no initial state.
            is_warm = (point.get("ground_state_params") or {}).get("temperature")
            builds_initial_state = is_warm or point.get("sequential") or point.get("ground_state_filename")
            if builds_initial_state and (file := (point.get("initial_state_params") or {}).get("filename")):
                yield f"the file {file} under initial_state_params"

    def _may_call(self, module: str, function: str) -> bool:
        name = function.split()[1] if function.startswith("wrap ") else function
        if module in ("psi_method", "model_method"):
            return not name.startswith("__")
        if module == "simulation_method":  # TeNPy's other methods of a simulation can load any file.
            return name == "walltime" or not hasattr(tenpy.Simulation, name)
        is_tenpys = module in _MEASURING_MODULES and name.isidentifier() and name.startswith(("m_", "pp_"))
        return is_tenpys or self.is_own(defined(module, name))


def defined(module: str, name: str) -> Any:
    """The class or function with this qualified name if it exists already, or else None."""
    if "<locals>" in name:
        classes = (cls for base in _DATA for cls in _subclasses(base))
        return [None, *(cls for cls in classes if (cls.__module__, cls.__qualname__) == (module, name))][-1]
    found: Any = sys.modules.get(module)
    for part in name.split("."):
        found = inspect.getattr_static(found, part, None)  # A module's ``__getattr__`` might import another.
    return found.__func__ if isinstance(found, staticmethod) else found


def _subclasses(base: type[object]) -> Iterator[type]:
    for child in base.__subclasses__():
        yield child
        yield from _subclasses(child)


def _is_installed(file: Path) -> bool:
    in_python = any(file.is_relative_to(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib"))
    return in_python or bool({"site-packages", "dist-packages"} & set(file.parts))


def _logging_calls(config: Any, key: Any = None) -> Iterator[str]:
    """What Python's ``dictConfig`` would import or call for this ``config``, other than plain handlers."""
    if isinstance(config, Mapping | list | tuple):
        for inner, value in config.items() if isinstance(config, Mapping) else ((key, v) for v in config):
            yield from _logging_calls(value, inner)
    elif (key in ("()", "class") or str(config).startswith("ext://")) and str(config) not in _PLAIN_LOGGING:
        yield str(config)
