# The Heisenberg model on a square cylinder: open along x, periodic along y.
model_class: SpinModel
model_params: {lattice: Square, Lx: 2, Ly: 4, bc_y: cylinder, S: 0.5, conserve: Sz, bc_MPS: finite}
initial_state_params:
  method: lat_product_state
  product_state: [[[up], [down]], [[down], [up]]]
