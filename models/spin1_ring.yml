# The spin-1 Heisenberg ring.
model_class: SpinModel
model_params: {lattice: Chain, L: 8, S: 1, conserve: Sz, bc_MPS: finite, bc_x: periodic, order: folded}
initial_state_params: {method: lat_product_state, product_state: [[up], [down]]}
