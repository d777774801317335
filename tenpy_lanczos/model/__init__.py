"""Builds the TeNPy model of a parameter file, checks it, and converts its Hamiltonian to an MPO in blocks.

Read `system` first: a `System` is all that a run knows of the model. `invariance` checks that SU(2) applies,
`lists` decides which lists in ``model_params`` are arrays, and `bases` matches sites whose basis states are
in different orders.
"""
