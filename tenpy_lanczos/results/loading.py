"""From a file, or from TeNPy's dict of results, to an `Output`."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..states.charges import mean_charges_of_members
from ..storage.header import Header
from ..storage.older_charges import sites_and_moduli
from ..storage.older_formats import current_entries
from ..storage.output import check_version, read_plain
from .output import Output
from .spectra import Spectrum, evaluation_of
from .stored import entries_of_one_spectrum
from .vectors import OutputVectors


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
    try:
        if (
            "mean_charges" not in results
            and results.get("ground_states")
            and (chain := sites_and_moduli(path))
        ):
            results["mean_charges"] = mean_charges_of_members(results["ground_states"], *chain)
        return as_output(results, OutputVectors.beside(path))
    except (KeyError, TypeError, IndexError) as error:
        raise InputError(f"{path} is damaged: it lacks a part of its results ({error!r}).") from error


def as_output(results: Mapping[str, Any], vectors: OutputVectors | None = None) -> Output:
    """The `Output` for a dict of results."""
    dmrg = Header.from_stored(results["lanczos"]).dmrg
    spectra = list(spectra_of(current_entries(results), vectors))
    finished, members = bool(results["finished_run"]), list(results.get("ground_states", ()))
    cooling, charges = results.get("cooling"), results.get("mean_charges")
    of_the_state = dmrg.energy, dmrg.variance, dmrg.sweeps, members, cooling, charges
    return Output(spectra, finished, *of_the_state, **results.get("uniform_state", {}))


def spectra_of(
    entries: Sequence[Mapping[str, Any]], vectors: OutputVectors | None = None
) -> Iterator[Spectrum]:
    """The spectra that were asked for, with the waves of a path in the place of its sites."""
    while entries:
        count = entries_of_one_spectrum(entries[0])
        evaluation, entries = evaluation_of(entries[:count]), entries[count:]
        for row in range(len(evaluation.operators)):
            yield Spectrum(evaluation, row, evaluation.cuts, vectors if evaluation.entries else None)
