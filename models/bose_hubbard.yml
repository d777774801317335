# The open Bose-Hubbard chain at unit filling. Bd adds a boson, B removes one, and N is the density.
model_class: BoseHubbardModel
model_params: {lattice: Chain, L: 5, n_max: 2, t: 1.0, U: 4.0, conserve: N, bc_MPS: finite}
initial_state_params: {method: lat_product_state, product_state: [[1]]}
