# The poles of S+(pi, omega) on the Heisenberg ring of 48, from time-evolved vectors and without error estimates:
#   python -m tenpy_lanczos models/heisenberg_ring.yml simulations/ring_48.yml -o model_params.L 48
directory: results
output_filename: ring_48.h5
algorithm_params: {trunc_params: {chi_max: 256}}
operator: {opname: Sp, k: pi}
krylov_params: {method: evolve, symmetry: SU2, N_steps: 26, trunc_params: {chi_max: 256}, check: false}
