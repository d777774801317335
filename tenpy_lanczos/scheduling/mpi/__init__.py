"""Workers on MPI ranks, and finding out whether a launcher has started any."""
