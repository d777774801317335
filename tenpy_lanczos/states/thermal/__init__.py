"""Any temperature, by a purification: a pure state |beta> of the sites and of one ancilla for each of them.

With |1> = sum_s |s>|s>, and H' the transpose of H on the ancillas,

    |beta> = exp(-beta (H + H') / 4) |1> / norm,    L = H - H',    L |beta> = 0,

and the thermal spectrum is <beta| A^dag delta(omega - L) A |beta>. So |beta> takes the place of the ground
state, L takes that of H, and every method runs unchanged. Tiegel, Manmana, Pruschke and Honecker took this
step with Chebyshev vectors, in Phys. Rev. B 90, 060406 (2014).

`ancillas` doubles the chain, `cooling` makes |beta>, and `purification` is the reference state.
"""
