"""The method of the paper's outlook: the vectors are A|0> at a series of times, each an MPS of its own.

    f(0) = A|0> / norm,    f(t + tau) = exp(-i tau (H - E0)) f(t),    t = 0, tau, -tau, 2 tau, ...

They are reorthogonalized just as Lanczos vectors are. Since W, H and H^2 are measured, and not assumed, an
error of the evolution only makes the space poorer, and the residuals show it.

Start with `loop`. Its `tasks` make the vectors, with the tau from `time_step`, and write them into the
`record`. `basis` says how the errors of such vectors differ from those of Lanczos vectors.
"""
