"""From a file, or from TeNPy's dict of results, to an `Output`."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..states.charges import mean_charges_of_members
from ..storage.header import Header
from ..storage.older_charges import sites_and_moduli
from ..storage.older_formats import with_ensemble
from ..storage.output import check_version, read_plain, read_trusted
from ..storage.vectors import FolderStore
from .output import Output, with_waves
from .spectrum import Spectrum
from .vectors import TenpyStates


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
