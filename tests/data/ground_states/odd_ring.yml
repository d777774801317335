model_class: SpinModel
model_params: {lattice: Chain, L: 9, bc_x: periodic, order: folded, S: 0.5, conserve: Sz, Jx: 1.0, Jy: 1.0, Jz: 1.0,
  bc_MPS: finite}
initial_state_params:
  method: mps_product_state
  product_state: [up, down, up, down, up, down, up, down, up]
algorithm_params:
  trunc_params: {chi_max: 64}
operator:
- opname: Sz
  lat_idx: [0, 0]
- opname: Sz
  lat_idx: [2, 0]
- {opname: Sp, l: 4}
krylov_params: {method: tangent, N_steps: 80, refits: 0}
output_filename: odd_ring.h5
