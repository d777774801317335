model_class: KitaevHoneycomb
model_params: {Lx: 2, Ly: 2, bc_x: periodic, bc_y: cylinder, conserve: parity, axes: zxy, Kx: 1.0, Ky: 1.0, Kz: 1.0,
  bc_MPS: finite}
initial_state_params:
  method: mps_product_state
  product_state: [up, down, up, down, up, down, up, down]
algorithm_params:
  trunc_params: {chi_max: 64}
operator:
- opname: Sz
  lat_idx: [0, 0, 0]
krylov_params: {N_steps: 30}
output_filename: stuck_kitaev.h5
