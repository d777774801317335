"""The calls for scripts and notebooks."""

import warnings
from collections.abc import Mapping
from typing import Any

import tenpy

from .errors import InputError
from .methods.choice import choose_method
from .model.invariance import with_symmetry
from .model.system import System
from .operators.requests import requests
from .parameters.cleaning import clean
from .parameters.options import Settings
from .results.loading import spectra_of
from .results.spectra import Spectrum
from .results.vectors import OutputVectors
from .run.planner import EarlierSpectra, RunPlanner
from .scheduling.executor import Serial
from .scheduling.stopping import Stopper
from .states.ground.ground_states import SMALLEST_DEFAULT_CHI, GroundStates
from .storage.header import DmrgStatus
from .storage.vectors import MemoryStore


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
        A finite model.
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
    settings = Settings.read(clean(blocks))
    system = with_symmetry(System.of(model), settings.krylov_params.symmetry)
    if not isinstance(psi, tenpy.MPS) or not system.fits(psi):
        raise InputError(
            "psi is not a finite MPS on the sites of this model. Pass the model's own ground state."
        )
    asked = requests(settings.operator, system.lat, system.symmetry)
    path = asked[0].path
    if (len(asked), 1) != ((len(path.source_labels), len(path.labels)) if path else (1, 1)):
        raise InputError("operator stands for several operators. Call compute_spectrum once for each.")
    settings = settings.with_thermal("sum")
    settings = settings.with_method(choose_method(system, settings, asked).name)
    chi = int(max(*psi.chi, SMALLEST_DEFAULT_CHI))
    reference = GroundStates(
        system, settings, psi, DmrgStatus(chi, chi), handed_in=True, stored={}, alone=True
    )
    planner = RunPlanner(system, reference, settings.for_the_spectra(), asked, EarlierSpectra())
    planner.plan(is_whole=lambda name: True)
    store = MemoryStore()
    for _ in planner.run(Serial(), store, Stopper()):
        pass
    vectors = {name: store.get(name) for name in planner.files()}
    (spectrum,) = spectra_of(
        planner.entries(), OutputVectors.in_memory(vectors, psi.sites, psi.unit_cell_width)
    )
    for message in spectrum.warnings:
        warnings.warn(message, stacklevel=2)
    return spectrum
