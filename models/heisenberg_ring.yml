# The spin-1/2 Heisenberg ring, H = sum_j S_j . S_{j+1}, with total Sz = 0.
model_class: SpinModel
model_params:
  lattice: Chain
  L: 16
  S: 0.5
  conserve: Sz
  bc_MPS: finite
  bc_x: periodic
  order: folded    # Neighbours on the ring are then at most two sites apart in the MPS.
initial_state_params: {method: lat_product_state, product_state: [[up], [down]]}
