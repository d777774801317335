"""Where the work of a run is done, and how a run is stopped. Nothing here knows any physics.

Read executor.py first. It defines `Executor`, the one interface to a set of workers. The workers are this
process itself, local child processes (processes.py), or MPI ranks (mpi/).

stopping.py ends a run at a checkpoint when a signal arrives or the wall time is over, and status_file.py
tells a job script how the run ended.
"""
