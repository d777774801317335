"""Where the work of a run is done, and how a run is stopped. Nothing here knows any physics.

Read tasks.py first, which says how work is cut into pieces. runner.py hands those to an `Executor`
(executor.py), whose workers are this process itself, local child processes (processes.py), or MPI ranks
(ranks.py), which launcher.py finds.

stopping.py ends a run at a checkpoint when a signal arrives or the wall time is over, and status_file.py
tells a job script how the run ended.
"""
