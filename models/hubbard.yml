# The open Hubbard chain at half filling. Cdu adds an electron of spin up, and Cu removes one.
model_class: FermiHubbardModel
model_params: {lattice: Chain, L: 6, t: 1.0, U: 4.0, mu: 0.0, cons_N: N, cons_Sz: Sz, bc_MPS: finite}
initial_state_params: {method: lat_product_state, product_state: [[up], [down]]}
