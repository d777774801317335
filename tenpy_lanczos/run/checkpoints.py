"""What the output of a run holds, and when it is written."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import tenpy

from ..errors import RunStopped
from ..results.stored import say_the_same
from ..states.charges import AmbiguousCharges
from ..storage.destination import Destination
from ..storage.header import Header
from ..storage.output import FORMAT_VERSION
from .job import Job
from .planner import RunPlanner
from .setup import RunSetup

_SAVE_EVERY_SECONDS = 60.0
"""The default of ``save_every_x_seconds``, and so about the most work that a killed job loses."""


class Checkpoints:
    """It can save a run after any sweep of DMRG, and after any task.

    The output is the ``results`` of TeNPy's ``simulation``, with the spectra and all that a later job needs.
    """

    def __init__(
        self,
        simulation: tenpy.Simulation,
        setup: RunSetup,
        destination: Destination,
        header: Header,
        job: Job,
    ) -> None:
        self._simulation, self._given, self._dmrg = simulation, setup.parameters.given, setup.dmrg
        self.destination, self.header, self._job = destination, header, job
        self.planner: RunPlanner | None = None
        """It is None until DMRG is over and the spectra have been planned."""
        self._last_save = time.time()

    # When to save.

    def stop_or_save_if_due(self) -> None:
        """Raise `RunStopped` if the job must end, or else save if that is due."""
        self._job.stopper.check()
        every = self._given.get("save_every_x_seconds", _SAVE_EVERY_SECONDS)
        if every is not None and time.time() - self._last_save >= every:
            self.save()

    def begin_the_spectra(self) -> None:
        """Save the ground state before the first task, or else get ready for a quick save after a signal."""
        self._simulation.results["finished_run"] = False
        if self.destination.stored.get("spectra"):
            self.destination.prepare(self.content())
        else:
            self.save()

    @contextmanager
    def saving_if_cut_short(self) -> Iterator[None]:
        """If a stop or an error ends this block, save the work that was done."""
        stored = self.destination.stored
        had_spectra = bool(stored.get("spectra")) and not stored["lanczos"].get("refused")
        try:
            yield
        except BaseException as error:
            self.header.refused = isinstance(error, AmbiguousCharges) and not had_spectra
            if self.planner is None and self._simulation.results["finished_run"]:
                raise  # The output had finished, and this job has added nothing to it.
            if isinstance(error, RunStopped):
                if self._job.progressed or not self.destination.was_continued:
                    self.save()
            elif self._dmrg.status.sweeps or self._dmrg.status.finished:
                with suppress(Exception):  # If saving fails too, the first error is the one to report.
                    self.save()
            raise

    def has_finished_with(self, content: Mapping[str, Any]) -> bool:
        """Whether an earlier job has finished the output, with the same spectra as in ``content``."""
        return content["finished_run"] and say_the_same(
            content["spectra"], self.destination.stored["spectra"]
        )

    def finish(self) -> dict[str, Any]:
        self._simulation.results["finished_run"] = True
        self.save(content := self.content())
        return content

    def save(self, content: Mapping[str, Any] | None = None) -> None:
        if self.destination.path is not None:
            with self._job.stopper.interruptible(False):
                self.destination.write(content or self.content())
        self._last_save = time.time()

    # What to save.

    def content(self) -> dict[str, Any]:
        """Even without ``save_psi``, ``resume_data`` has a state, since no run goes on without one."""
        results = self._simulation.results
        psi = self._enter_the_spectra(self.planner) if self.planner else self._dmrg.psi
        results.pop("psi", None)
        if self._given.get("save_psi", True):
            results["psi"] = psi
        return {
            "spectra": [],
            **self._simulation.prepare_results_for_save(),
            "format_version": FORMAT_VERSION,
            "lanczos": self.header.to_stored(),
            "simulation_parameters": self._given,
            "resume_data": self._dmrg.snapshot,
        }

    def _enter_the_spectra(self, planner: RunPlanner) -> tenpy.MPS:
        """Put the spectra and the energy into the results, and return the best MPS of the lowest state."""
        results, status = self._simulation.results, self._dmrg.status
        results.update(planner.to_stored())
        if not planner.is_preparing:
            status.energy, status.variance, results["mean_charges"] = planner.facts()
            results["energy"] = status.energy
        return planner.psi()
