# S+(k = pi), with the steps and bond dimensions that make its curve at eta = 0.05 good to 1%:
#   python -m tenpy_lanczos models/heisenberg_ring.yml simulations/converge.yml
directory: results
output_filename: converge.h5
operator: {opname: Sp, k: pi}
krylov_params:
  method: auto
  converge: {tolerance: 0.01, eta: 0.05}
