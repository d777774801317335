# The spin excitations of an infinite Heisenberg cylinder of width 4. Around it, q_y may be any multiple of pi / 2.
directory: results
model_class: SpinModel
model_params: {lattice: Square, Lx: 2, Ly: 4, bc_y: cylinder, S: 0.5, conserve: Sz, bc_MPS: infinite}
initial_state_params: {method: lat_product_state, product_state: [[[up], [down]], [[down], [up]]]}
output_filename: cylinder_map.h5
operator:
  opname: Sz
  q: {corners: [[0, 0], [pi, 0], [pi, pi], [0, pi]], points: 37}
krylov_params: {symmetry: SU2, converge: {tolerance: 0.02, eta: 0.4}, trunc_params: {chi_max: 128}}
