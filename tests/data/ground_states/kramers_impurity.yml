model_class: StarImpurity
model_params:
  L: 5
  U: 2.5
  epsilon: -1.1
  levels: [-1.3, -0.5, 0.55, 1.2]
  V: [0.4, 0.3, 0.3, 0.4]
  position: 0
  bc_MPS: finite
initial_state_params:
  method: mps_product_state
  product_state: [up, down, up, down, up]
algorithm_params:
  trunc_params: {chi_max: 64}
operator:
- opname: Cdu
  lat_idx: [0, 0]
- opname: Cu
  lat_idx: [0, 0]
krylov_params: {method: tangent, N_steps: 80, refits: 0}
output_filename: kramers_impurity.h5
