# The particle and hole parts of G_ij for spin up, between all sites:
#   python -m tenpy_lanczos -i models.anderson models/anderson.yml simulations/green_function.yml
directory: results
output_filename: green_function.h5
operator:
  - {opname: Cdu, mps_idx: all, cross: {mps_idx: all}}
  - {opname: Cu, mps_idx: all, cross: {mps_idx: all}}
krylov_params: {method: tangent, N_steps: 60}
