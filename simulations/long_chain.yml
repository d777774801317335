# S^zz(k, omega) of the open Heisenberg chain of 200 sites, from its centre. infinite_chain.yml has no ends.
#   python -m tenpy_lanczos simulations/long_chain.yml
#   python -m tenpy_lanczos plot results/long_chain.h5 --omega-min 0 --omega-max 3.6
directory: results
output_filename: long_chain.h5
model_class: SpinModel
model_params: {lattice: Chain, L: 200, S: 0.5, conserve: Sz, bc_MPS: finite}
initial_state_params: {method: lat_product_state, product_state: [[up], [down]]}

operator: {opname: Sz, k: all, origin: center}
krylov_params:
  symmetry: SU2
  converge: {tolerance: 0.01, eta: 0.1}
