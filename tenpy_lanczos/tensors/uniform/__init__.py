"""Infinite chains, whose tensors repeat after a *cell* of sites.

The charges of the sites are shifted so that a cell of the state is neutral (`Symmetry.neutral_at`). All cells
then have the very same tensors. A finite part of the chain is an ordinary chain between two fixed
environments, its *edges*. Read the modules in this order::

    transfer   the transfer matrix of a cell, and its largest eigenvalues
    state      the uniform MPS and its canonical form
    mpo        the uniform MPO, and the edges that it has in a state
    window     a state that differs from the uniform one only on some cells, and its evolution
    overlaps   the overlaps of two windows at every distance

Vanderstraeten, Haegeman and Verstraete give the background, in SciPost Phys. Lect. Notes 7 (2019).
"""
