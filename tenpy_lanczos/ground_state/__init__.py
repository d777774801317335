"""The ground state, from TeNPy's DMRG or from a file."""
