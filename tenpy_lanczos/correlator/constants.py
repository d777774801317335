"""All constants of the error estimates.

The first group was fitted to the cases of benchmarks/random_cases.py and benchmarks/map_cases.py, unless a
constant names another source. docs/performance.md reports on other seeds than those of the fit.
Energies are in units of `Basis.scale`, the spectrum's own scale.
"""

LEFT_AFTER_LOWERING = 0.15
"""The share of the error from truncation that is left in a map, once its lines have been lowered."""
BEYOND_THE_ENDS, FROM_THE_ENDS = 0.6, 0.3
"""The shares that count of the two scaled sums in `ends`. They were fitted to exact sums in chains of free
fermions, to Heisenberg chains of 64 and 200 sites, and to ordered Ising chains."""
STEPS_SHARE = 0.7
"""The share of the worst case that is taken as the error from too few steps, or of a blend. One half is the
radius of the disc in which G(z) can lie."""
CHECK_SHARE = 0.5
"""The share of the difference from the check that is taken as the error of the main recursion."""
CHI_POWER = 3.0
"""The error from truncation falls like this power of the bond dimension, as it does for maps of Heisenberg
chains. It counts where ``converge`` skips bond dimensions, and has a check further below than usual."""
CHECK_LIMIT = 0.15
"""The check may point to no more than this share of the worst case, since it can be far worse than the main
recursion."""
CROSS_SHARE = 0.2
"""The overlap of the part of B|0> outside the basis with the error of A's state, over the product of their
norms."""
REFERENCE_POWER = 0.7
"""The error from an inexact |0> grows like this power of its variance. That of the state itself grows like
the root, and that of an expectation value in a converged MPS nearly linearly."""
SPLIT_SHARE = 0.1
"""The share that counts of the weight that a pole loses or gains in the version of second order. There, a
level often happens to cross a weightless neighbour."""
STEPS_DONE = 0.03
"""A truncated pole counts as one level once the shift from the steps is below this share of the shift from
truncation."""

# These were fitted to the cases of benchmarks/infinite_cases.py.

CONTINUED_SHARE = 1.1
"""The error of an infinite system's continuation, over the delayed difference from earlier ones."""
WINDOW_CHECK_SHARE, WINDOW_CHI_POWER = 1.15, 1.5
"""The first is the share that counts of what its check points to, if the error falls like the power of the
bond dimension that the second gives."""
NEGATIVE_SHARE = 1.5
"""The error that negative weight points to, over the change that has removed it."""

# The rest are definitions, and no fits.

CHECK_CHI, CHECK_STEPS = 0.7, 0.75
"""The shares of the bond dimension and of the steps that a check gets. The first is about the smallest
factor between two stages of ``converge``, so that each stage can serve as the check of the next."""
GOOD_CURVE = 0.01
"""The error, over the inelastic peak, that defines the resolution."""
SLACK = 2.0
"""An infinite system that has converged may miss its tolerance by this factor at momenta that are asked for
later."""
RESOLVED_WEIGHT = 0.03
"""A pole is resolved only if its weight has a smaller relative error."""
ONE_LEVEL = 1e-5
"""Levels that lie closer than this are too close to matter. Its square is near the rounding error of H^2."""
NEIGHBOUR_WEIGHT = 0.01
"""A level counts as a pole's neighbour from this share of the pole's weight on. A lighter one could not take
it out of `RESOLVED_WEIGHT`."""
USEFUL_CUT = 1.25
"""A coarser |0> is compared with only if the cut has raised the variance by this factor."""
ROUNDED_RESIDUAL = 4
"""Up to this many times its estimated rounding error, a residual is put down to rounding."""
ROUNDED_AMPLITUDE = 1e-7
"""The error of |0> that double precision hides, since the energy changes only by its square."""
FINEST = 1e-12
"""No broadening or frequency is smaller than this, which is close to the rounding error of a Ritz value."""
