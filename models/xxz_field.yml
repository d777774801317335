# An open XXZ chain of odd length in a field, in the sector Sz = 3/2.
# H = sum_j (Sx Sx + Sy Sy + Jz Sz Sz) - hz sum_j Sz. DMRG keeps the charge of the initial state.
model_class: SpinModel
model_params: {lattice: Chain, L: 9, S: 0.5, conserve: Sz, Jz: 0.6, hz: 0.7, bc_MPS: finite}
initial_state_params: {method: lat_product_state, product_state: [[up], [down], [up]]}
