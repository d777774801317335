model_class: SpinModel
model_params: {lattice: Chain, L: 10, bc_x: periodic, order: folded, S: 0.5, conserve: Sz, Jx: 1.0, Jy: 1.0, Jz: 1.0,
  bc_MPS: finite}
initial_state_params:
  method: mps_product_state
  product_state: [up, down, up, down, up, down, up, down, up, down]
algorithm_params:
  trunc_params: {chi_max: 64}
operator:
- {opname: Sz, l: 5}
krylov_params: {method: tangent, N_steps: 80, refits: 0}
ground_state_params: {sectors: search, temperature: 0.13}
output_filename: thermal_ring.h5
