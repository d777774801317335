"""Workers on MPI ranks, and finding out whether there are any other ranks.

Read joining.py first. It decides whether this process runs alone, joins other ranks, or is refused. For
that, launch.py tells how the process was started, and unconnected.py finds processes that MPI failed to
connect. ranks.py holds the `Executor` on the joined ranks, and messages.py carries their messages.

A launcher is a program such as ``mpiexec`` or ``srun``. In this folder a "task" is what SLURM calls so: one
of the processes that a launcher starts. Tasks become ranks once MPI has connected them.
"""
