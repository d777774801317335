# The open two-leg Heisenberg ladder. In the operator block, ky: 0 and ky: pi are its two channels.
model_class: SpinModel
model_params: {lattice: Ladder, L: 4, S: 0.5, conserve: Sz, bc_MPS: finite}
initial_state_params: {method: lat_product_state, product_state: [[up, down], [down, up]]}
