"""SU(2) multiplets, in a form that the algorithms for abelian charges can use unchanged.

Read `paths` first, which explains how an MPS of multiplets is held. `recoupling` does the same for MPOs, and
`symmetry` has the class `SU2`, through which the rest of the package uses both. `angular` computes the
coupling coefficients. All spins in this folder are doubled, so that they are integers.
"""
