"""Ground states, and Boltzmann sums over the lowest states.

A run begins with TeNPy's own DMRG (`first_dmrg`), or with a state that the user has `handed_in`.
`ground_states` is the reference state that grows from there, and the file to read first. Its `members` are
chosen from a `search` for lower, degenerate and excited states, which uses the package's own `sweeps`.
"""
