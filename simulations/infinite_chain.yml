# S^zz(k, omega) of the infinite Heisenberg chain, at every momentum. It is the picture in the README:
#   python -m tenpy_lanczos simulations/infinite_chain.yml
#   python -m tenpy_lanczos plot results/infinite_chain.h5 --omega-min 0 --omega-max 3.6
directory: results
output_filename: infinite_chain.h5
model_class: SpinModel
model_params: {lattice: Chain, L: 2, S: 0.5, conserve: Sz, bc_MPS: infinite}
initial_state_params: {method: lat_product_state, product_state: [[up], [down]]}

operator: {opname: Sz, k: all}
krylov_params:
  symmetry: SU2
  converge: {tolerance: 0.01, eta: 0.1}
