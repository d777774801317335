model_class: TwoOrbitalImpurity
model_params:
  L: 8
  sites_a: [3, 2, 1, 0]
  sites_b: [4, 5, 6, 7]
  U: 3.0
  J: 0.5
  epsilon: [-3.25, -3.25]
  V: [0.6, 0.6]
  t: 1.0
  kanamori: false
  bc_MPS: finite
initial_state_params:
  method: mps_product_state
  product_state: [full, up, down, up, down, empty, up, down]
algorithm_params:
  trunc_params: {chi_max: 128}
operator:
- opname: Cdu
  lat_idx: [3, 0]
- opname: Cu
  lat_idx: [3, 0]
krylov_params: {method: tangent, N_steps: 80, refits: 0}
output_filename: stuck_long_bath.h5
