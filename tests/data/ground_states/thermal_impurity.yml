model_class: StarImpurity
model_params:
  L: 6
  U: 2.0
  epsilon: -0.9
  levels: [-1.2, -0.45, 0.03, 0.5, 1.1]
  V: [0.35, 0.25, 0.15, 0.25, 0.35]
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
ground_state_params: {sectors: search, temperature: 0.03125}
output_filename: thermal_impurity.h5
