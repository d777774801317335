"""What all methods share: from the matrices W, H and H^2 of a set of vectors to poles and weights.

Start with `ritz`, which is the paper's reorthogonalization, Eqs. (12) to (14), with the weights and residuals
that follow from it. A `basis` holds the matrices, and `selection` tells poles from ghosts. `recursion` is
the record in which a run keeps all this. The vectors themselves are made in `methods`, and `vectors` says
what may be asked of them.
"""
