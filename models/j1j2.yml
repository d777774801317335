# The open J1-J2 chain at J2 = J1 / 2, whose ground state is a product of dimers.
model_class: SpinChainNNN2
model_params: {lattice: Chain, L: 10, S: 0.5, conserve: Sz, Jxp: 0.5, Jyp: 0.5, Jzp: 0.5, bc_MPS: finite}
initial_state_params: {method: lat_product_state, product_state: [[up], [down]]}
