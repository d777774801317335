"""Charge-conserving MPS and MPOs as plain NumPy blocks.

Below a bond dimension of a few hundred, ``np_conserved`` spends most of its time on bookkeeping.
Here a contraction is a short list of matrix products. TeNPy's tensors come in and go out through
`convert`, the only module of this package that knows them.
"""
