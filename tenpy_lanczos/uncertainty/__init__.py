"""How far a spectrum can be trusted: estimated errors, rigorous bounds, and warnings.

An estimate is the difference between the spectrum and another version of it, such as one with a smaller bond
dimension. Start with `versions`, which makes those. `curves` turns the differences into the errors of
`observables` such as G(z) and C(t), and `poles` into those of single poles. `budget` makes them relative, as
``converge`` needs them, and `origin` does so for the momenta of a map. `green_bound` alone is rigorous.
"""
