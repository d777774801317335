"""Ground states, and Boltzmann sums over the lowest states.

A run begins with TeNPy's own DMRG (`first_dmrg`), or with a state from a file (`from_file`). `ground_states`
is the reference state that grows from there, and the file to read first. It has `search` look for lower,
degenerate and excited states, with the package's own `sweeps`.
"""
