"""Turns the ``operator`` blocks of a parameter file into the operators A = sum_j c_j O_j on a lattice.

Read `requests` first: a `Request` is one such A. `profiles` makes the coefficients c_j, among them the sine
modes and plane waves of the paper's Eqs. (2) and (3). `products` makes the local operators O_j and the MPO of
the sum. `waves` handles paths of wave vectors.

Throughout, the arguments ``where`` and ``key`` name a place in the parameter file, for error messages.
"""
