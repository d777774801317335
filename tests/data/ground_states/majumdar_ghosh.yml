model_class: SpinChainNNN2
model_params: {lattice: Chain, L: 8, bc_x: periodic, order: folded, S: 0.5, conserve: Sz, Jx: 1.0, Jy: 1.0, Jz: 1.0,
  Jxp: 0.5, Jyp: 0.5, Jzp: 0.5, bc_MPS: finite}
initial_state_params:
  method: mps_product_state
  product_state: [up, down, up, down, up, down, up, down]
algorithm_params:
  trunc_params: {chi_max: 64}
operator:
- opname: Sz
  coefficients: [1, -1, 0, 0, 0, 0, 0, 0]
- {opname: Sz, l: 2}
krylov_params: {N_steps: 30}
output_filename: majumdar_ghosh.h5
