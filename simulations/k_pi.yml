# S+(k = pi) by the paper's method. Give this file together with that of a spin model:
#   python -m tenpy_lanczos models/heisenberg_ring.yml simulations/k_pi.yml
directory: results
output_filename: k_pi.h5
algorithm_params:
  trunc_params: {chi_max: 256}
operator: {opname: Sp, k: pi}
krylov_params: {method: compress, N_steps: 40}
