"""The correlator of an infinite system, which holds C(x, t) and makes the lines of each momentum on demand.

Read `correlator` first. `sums` takes the Fourier sum over x, and `continuation` turns the series in time into
lines. `elements` does that for a stage and for other versions of it, whose differences are the errors.
`accuracy` makes those relative. `poles` lists the isolated lines, `bragg` those from the means, and
`plateau` finds the weight at zero. `divergences` finds the momenta at which no finite bond dimension is
enough.
"""
