model_class: StarImpurity
model_params:
  L: 6
  U: 3.0
  epsilon: -1.6
  levels: [-1.6, -0.9, -0.45, -0.05, 1.1]
  V: [0.4, 0.35, 0.3, 0.4, 0.4]
  position: 0
  bc_MPS: finite
initial_state_params:
  method: mps_product_state
  product_state: [up, down, up, down, up, down]
algorithm_params:
  trunc_params: {chi_max: 64}
operator:
- opname: Cdu
  lat_idx: [0, 0]
- opname: Cu
  lat_idx: [0, 0]
krylov_params: {method: tangent, N_steps: 80, refits: 0}
output_filename: wrong_sector_impurity.h5
