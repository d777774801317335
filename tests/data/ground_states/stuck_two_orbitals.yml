model_class: TwoOrbitalImpurity
model_params:
  L: 6
  sites_a: [2, 1, 0]
  sites_b: [3, 4, 5]
  U: 2.0
  J: 0.3
  epsilon: [-2.9, -1.3]
  V: [0.6, 0.6]
  t: 1.0
  kanamori: false
  bc_MPS: finite
initial_state_params:
  method: mps_product_state
  product_state: [up, down, up, down, up, down]
algorithm_params:
  trunc_params: {chi_max: 64}
operator:
- opname: Cdu
  lat_idx: [2, 0]
- opname: Cu
  lat_idx: [2, 0]
krylov_params: {method: tangent, N_steps: 80, refits: 0}
output_filename: stuck_two_orbitals.h5
