# The photoemission spectrum of the infinite Hubbard chain, with three electrons on every four sites.
# Under SU(2) the cell must hold a singlet, and so it has eight sites.
directory: results
model_class: FermiHubbardModel
model_params: {lattice: Chain, L: 8, t: 1.0, U: 4.0, mu: 0.0, cons_N: N, cons_Sz: Sz, bc_MPS: infinite}
initial_state_params: {method: lat_product_state, product_state: [[up], [down], [up], [empty], [down], [up], [down], [empty]]}
output_filename: doped_chain.h5
operator: {opname: Cu, k: all}
krylov_params: {symmetry: SU2, converge: {tolerance: 0.02, eta: 0.4}, trunc_params: {chi_max: 128}}
