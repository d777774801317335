"""Lanczos in a tangent space: all vectors of a cycle share their isometries, and so form a linear space.

Sums of vectors are then exact, overlaps are dot products, and only H has to be projected. `space` defines
that space, `frames` chooses its isometries, and `lanczos` is the recursion in it. A refit (`refits`) runs a
further cycle in frames that are fitted to the least accurate poles. `loop` puts all this in order,
and its `tasks` write into the `record`.
"""
