"""A job is one start of the program, or one call. With ``sequential`` it does a run for each point."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import tenpy

from ..errors import RunStopped
from ..parameters.options import Settings
from ..scheduling.executor import Executor, Serial
from ..scheduling.processes import Processes
from ..scheduling.stopping import Stopper
from ..states.reference import ReferenceState


@dataclass
class Job:
    """What the runs of one job share, and what each leaves for the next."""

    stopper: Stopper
    ranks: Callable[[], Executor] | None = None
    """Under MPI, this makes the workers."""
    outputs: list[Path] = field(default_factory=list)
    """The outputs that this job has claimed so far."""
    progressed: bool = False
    """Whether this job has done any work, which `RunStopped` reports."""
    psi: tenpy.MPS | None = None
    """The state from which the next DMRG starts."""
    reference: ReferenceState | None = None
    """That of the latest run. A colder purification goes on from it."""
    defaults: Mapping[str, str] = field(default_factory=dict)
    """Those of the latest run. A scan keeps the defaults that it began with."""

    def workers(self, settings: Settings) -> AbstractContextManager[Executor]:
        """Start the workers, which get ready while DMRG runs, and end with the block."""
        if self.ranks:
            return closing(self.ranks())
        count = settings.run_params.workers
        return closing(Processes(count) if count > 1 else Serial())

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Within this block, a signal makes the run save and raise `RunStopped`."""
        try:
            with self.stopper.listening():
                yield
        except RunStopped as stopped:
            stopped.progressed = self.progressed
            raise
