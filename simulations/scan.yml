# S+(k) at every momentum, for a map of S(k, omega):
#   python -m tenpy_lanczos models/heisenberg_ring.yml simulations/scan.yml -o model_params.L 24
#   python -m tenpy_lanczos plot results/scan.h5
directory: results
output_filename: scan.h5
algorithm_params:
  trunc_params: {chi_max: 96}
operator: {opname: Sp, k: all}
krylov_params: {method: tangent, N_steps: 40, refits: 0}
run_params: {workers: 2, keep_vectors: false}
