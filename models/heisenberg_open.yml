# The open spin-1/2 Heisenberg chain, H = sum_j S_j . S_{j+1}, with total Sz = 0.
model_class: SpinModel
model_params: {lattice: Chain, L: 16, S: 0.5, conserve: Sz, bc_MPS: finite}
initial_state_params: {method: lat_product_state, product_state: [[up], [down]]}
