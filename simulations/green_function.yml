# The particle and hole parts of G_ij for spin up, between all sites:
#   python -m tenpy_lanczos -i models.anderson models/anderson.yml simulations/green_function.yml
directory: results
output_filename: green_function.h5
ground_state_params: {sectors: search}
operator:
  - {opname: Cdu, lat_idx: all, cross: {lat_idx: all}}
  - {opname: Cu, lat_idx: all, cross: {lat_idx: all}}
krylov_params: {method: tangent, N_steps: 60}
