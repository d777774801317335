"""The method ``evolve`` in an infinite system, where each vector differs from |0> only in a window.

    f_u(t) = exp(-i (H - E0) t) (O_u - <O_u>)|0>,    C_vu(x, t + t') = <T_x f_v(-t)|f_u(t')>

T_x moves a vector by x cells, which costs nothing. So the vectors of one cell span a Krylov space for every
momentum. The paper's matrix of overlaps is then the Toeplitz matrix of C_k(t) = sum_x exp(-i k x) C(x, t),
and it reaches twice as far in time as the vectors do. No element of H or of its square is needed.

Start with `loop`. Its `tasks` fill the `record`, with the step from `time_step`, and `stored` saves that.
"""
