"""The way in for scripts and notebooks, which have a model at hand.

The calls here hand it to a `Run`, whose course is in run/course.py.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import fields
from typing import Any

import numpy as np
import tenpy

from .errors import InputError
from .parameters import options
from .parameters.checked import Parameters
from .parameters.declaring import suggest_choices
from .parameters.options import BLOCKS
from .report.log import CallLog
from .results.output import Output, named_warnings
from .results.spectra import Spectrum
from .run.course import Run
from .run.job import Job
from .run.stand_ins import name_of_model, name_of_state
from .run.tenpy_simulation import TenpySimulation
from .scheduling.stopping import Stopper

_TENPY_KEYS = (
    *("initial_state_params", "initial_state_builder_class", "ground_state_filename", "random_seed"),
    *("algorithm_params", "algorithm_class", "group_sites", "group_to_NearestNeighborModel"),
    *("cache_params", "cache_threshold_chi", "connect_algorithm_checkpoint"),
    *("connect_measurements", "use_default_measurements", "measure_initial", "max_errors_before_abort"),
    *("measure_at_algorithm_checkpoints", "canonicalize_before_measurement", "post_processing"),
    *("output_filename", "output_filename_params", "directory", "overwrite_output", "skip_if_output_exists"),
    *("save_every_x_seconds", "save_psi", "save_stats", "save_resume_data", "safe_write"),
)
"""The keys of a parameter file that `compute` takes, beside this package's own blocks."""
_NESTED = {
    "krylov_params": options.KrylovParams,
    "ground_state_params": options.GroundStateParams,
    "spectrum_params": options.SpectrumParams,
    "run_params": options.RunParams,
    "krylov_params.converge": options.Converge,
    "krylov_params.trunc_params": options.TruncParams,
}
_WITHOUT_MEANING = {
    "model_class": "The model is its first argument.",
    "model_params": "Give them to the model, which is its first argument.",
    "sequential": "Call it in a loop instead.",
    "log_params": "It sets up no logging. With progress=True it prints what the command does.",
}


def compute(
    model: tenpy.Model,
    operator: Mapping[str, Any] | list[Mapping[str, Any]],
    psi: tenpy.MPS | None = None,
    progress: bool = False,
    **blocks: Any,
) -> Output:
    """Compute the spectra and maps of some operators, as the command does for a parameter file.

    Parameters
    ----------
    model : tenpy.Model
        A finite or infinite model. It is not changed.
    operator : Mapping or list of Mapping
        The block ``operator``, such as ``{"opname": "Sz", "k": "all"}``.
    psi : tenpy.MPS, optional
        The ground state, which counts as one from ``ground_state_filename`` does, and is not changed.
        Without it DMRG starts from ``initial_state_params``, which a purification does not need.
    progress : bool
        Whether to print the progress and the table of results.
    **blocks
        Any other blocks and keys of a parameter file, such as ``krylov_params``. With an ``output_filename``
        the run is saved, and the same call continues it. Without one, all vectors stay in memory.

    Raises
    ------
    InputError
        If the input is wrong. The message names the key at fault.
    RunStopped
        At ``max_hours``. A run with an output is saved first, and also stops so for Ctrl-C or a signal.

    Warns
    -----
    UserWarning
        Once for each text among the `Spectrum.warnings`, and if the run takes another file than was named.
    """
    if isinstance(operator, tenpy.MPS):
        raise InputError("The arguments come in the order compute(model, operator, psi).")
    log = CallLog(progress)
    try:
        with _run_of(model, psi, {**blocks, "operator": operator}, log) as run:
            output = run.complete()
        log.warnings += [warning.text for warning in named_warnings(output.spectra)]
        return output
    finally:
        for text in dict.fromkeys(log.warnings):
            warnings.warn(text, stacklevel=2)


def compute_spectrum(
    model: tenpy.Model,
    psi: tenpy.MPS,
    operator: Mapping[str, Any],
    *,
    krylov_params: Mapping[str, Any] | None = None,
    spectrum_params: Mapping[str, Any] | None = None,
) -> Spectrum:
    """Compute the spectrum of one operator. No file is written, and all vectors stay in memory.

    Parameters
    ----------
    model : tenpy.Model
        A finite or infinite model.
    psi : tenpy.MPS
        Its ground state. It is not changed, and the spectrum is that of this one state. If others are as
        low or lower, a warning says so.
    operator, krylov_params, spectrum_params : Mapping
        The blocks of a parameter file, with one site or momentum. The default ``chi_max`` is the
        largest bond dimension of ``psi``, and at least 100.

    Raises
    ------
    InputError
        If the input is wrong. The message names the key at fault.

    Warns
    -----
    UserWarning
        For each of the `Spectrum.warnings`.
    """
    blocks = {"operator": operator, "krylov_params": krylov_params, "spectrum_params": spectrum_params}
    with _run_of(model, psi, blocks, CallLog(progress=False), alone=True) as run:
        if run.setup.spectrum_count != 1:
            raise InputError("operator stands for several operators. Call compute, or this once for each.")
        (spectrum,) = run.complete().spectra
    for text in spectrum.warnings:
        warnings.warn(text, stacklevel=2)
    return spectrum


@contextmanager
def _run_of(
    model: tenpy.Model, psi: tenpy.MPS | None, blocks: dict[str, Any], log: CallLog, alone: bool = False
) -> Iterator[Run]:
    """The run for these arguments. It handles signals only if it has a file to save first."""
    parameters = _parameters_of(model, psi, blocks, needs_psi=alone)
    job = Job(Stopper.after(parameters.settings.run_params.max_hours))
    with log.holding(), _CallersSimulation(parameters) as simulation:
        simulation.model = model.copy()  # TeNPy's group_sites would change the caller's.
        with job.listening() if simulation.output_filename else nullcontext():
            yield Run(simulation, job, log, psi=psi, alone=alone, in_memory=True)


def _parameters_of(model: Any, psi: Any, blocks: dict[str, Any], needs_psi: bool) -> Parameters:
    """The parameters as a file would give them, with names that stand in for the model and the state."""
    if not isinstance(model, tenpy.Model):
        raise InputError(f"model is {model!r:.60}. Give a TeNPy model, such as tenpy.SpinChain({{'L': 8}}).")
    for key in sorted(blocks.keys() & _WITHOUT_MEANING.keys()):
        raise InputError(f"{key} has no meaning for compute. {_WITHOUT_MEANING[key]}")
    names = {"model_class": name_of_model(model)}
    if psi is not None or needs_psi:
        if not isinstance(psi, tenpy.MPS):
            raise InputError(f"psi is {psi!r:.60}. Give an MPS on the sites of this model.")
        if blocks.get("ground_state_filename") is not None:
            raise InputError(
                "psi and ground_state_filename both give the ground state. Remove one of the two."
            )
        names["ground_state_filename"] = name_of_state(psi)
    known = *BLOCKS, *_TENPY_KEYS
    for key in sorted(blocks.keys() - {*known}):
        place = next((block for block, cls in _NESTED.items() if key in {f.name for f in fields(cls)}), None)
        advice = f"It belongs into {place}." if place else suggest_choices(key, known)
        raise InputError(f"compute takes no {key}. {advice}")
    return Parameters.read(blocks | names)


class _CallersSimulation(TenpySimulation):
    def initial_state(self) -> tenpy.MPS:
        """TeNPy draws a random initial state from NumPy's global generator, which belongs to the caller."""
        before = np.random.get_state()
        try:
            if (seed := self.parameters.given.get("random_seed")) is not None:
                np.random.seed(seed)
            return super().initial_state()
        finally:
            np.random.set_state(before)
