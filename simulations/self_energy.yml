# The impurity's G and self-energy, from the spectra of d and d n. Each is the other's cross operator:
#   python -m tenpy_lanczos -i models.impurity models/impurity.yml simulations/self_energy.yml
#   python -m simulations.self_energy results/self_energy.h5
directory: results
output_filename: self_energy.h5
ground_state_params: {sectors: search}
operator:
  - {opname: Cdu, mps_idx: 0, cross: {terms: &add [{ops: [Cdu, Nd], offsets: [0, 0]}], mps_idx: 0}}
  - {terms: *add, mps_idx: 0, cross: {opname: Cdu, mps_idx: 0}}
  - {opname: Cu, mps_idx: 0, cross: {terms: &remove [{ops: [Cu, Nd], offsets: [0, 0]}], mps_idx: 0}}
  - {terms: *remove, mps_idx: 0, cross: {opname: Cu, mps_idx: 0}}
krylov_params:
  method: tangent
  converge: {tolerance: 0.001, eta: 0.1}
