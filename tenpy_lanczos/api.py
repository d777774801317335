"""The calls for scripts and notebooks."""

import os
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import tenpy

from .errors import InputError
from .methods.choice import choose_method
from .model.invariance import with_symmetry
from .model.system import System
from .operators.requests import requests
from .parameters.cleaning import clean
from .parameters.options import Settings
from .results.output import Output, with_waves
from .results.spectrum import Spectrum
from .results.stored import entry_to_stored
from .results.vectors import TenpyStates
from .run.planner import EarlierSpectra, RunPlanner
from .scheduling.executor import Serial
from .scheduling.stopping import Stopper
from .states.charges import mean_charges_of_members
from .states.ground.ground_states import SMALLEST_DEFAULT_CHI, GroundStates
from .storage.header import DmrgStatus, Header
from .storage.older_charges import sites_and_moduli
from .storage.older_formats import with_ensemble
from .storage.output import check_version, read_plain, read_trusted
from .storage.vectors import FolderStore, MemoryStore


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
    lattice: Any = partial(dict, sites=psi.sites, unit_cell_width=psi.unit_cell_width)
    states = TenpyStates(store, lattice)
    (spectrum,) = with_waves([Spectrum(entry_to_stored(entry), states) for entry in planner.entries()])
    for message in spectrum.warnings:
        warnings.warn(message, stacklevel=2)
    return spectrum


def load(filename: str | os.PathLike[str] | Mapping[str, Any]) -> Output:
    """Read an HDF5 output, finished or not.

    Nothing that the file names is run.
    ``filename`` may also be the dict of results that TeNPy returns or loads. The spectra then have no
    vectors.
    """
    if isinstance(filename, Mapping):
        check_version(filename, Path("The dict"))
        return as_output(filename)
    path = Path(filename).resolve()
    results = read_plain(path)
    states = TenpyStates(FolderStore.beside(path), partial(_stored_lattice, path))
    try:
        if (
            "mean_charges" not in results
            and results.get("ground_states")
            and (chain := sites_and_moduli(path))
        ):
            results["mean_charges"] = mean_charges_of_members(results["ground_states"], *chain)
        return as_output(results, states)
    except (KeyError, TypeError, IndexError) as error:
        raise InputError(f"{path} is damaged: it lacks a part of its results ({error!r}).") from error


def as_output(results: Mapping[str, Any], states: TenpyStates | None = None) -> Output:
    """The `Output` for a dict of results. ``states`` gives its spectra access to their vectors."""
    dmrg = Header.from_stored(results["lanczos"]).dmrg
    spectra = list(
        with_waves(
            [Spectrum(with_ensemble(entry, results["lanczos"]), states) for entry in results["spectra"]]
        )
    )
    finished, members = bool(results["finished_run"]), list(results.get("ground_states", ()))
    cooling, charges = results.get("cooling"), results.get("mean_charges")
    return Output(spectra, finished, dmrg.energy, dmrg.variance, dmrg.sweeps, members, cooling, charges)


def _stored_lattice(path: Path) -> dict[str, Any]:
    """Read TeNPy's sites from an output. Pickled spectra name this function, so it must keep its name."""
    found = read_trusted(path, ["resume_data/psi/sites", "resume_data/psi/unit_cell_width"])
    return {key.rpartition("/")[2]: value for key, value in found.items()}
