"""One interface to workers: this process, local processes, or MPI ranks."""
