"""How far a spectrum can be trusted: estimated errors, rigorous bounds, and warnings.

An estimate is the difference between the spectrum and another version of it, such as one with a smaller bond
dimension. Start with `versions`, which makes those. `curves`, `poles` and `times` turn the differences into
the errors of G(z), of single poles and of C(t). `green_bound` alone is rigorous.
"""
