# S^zz(k, omega) of the infinite Heisenberg chain at T = J / 4. The tutorial shows it beside the map at T = 0:
#   python -m tenpy_lanczos simulations/warm_chain.yml
#   python -m tenpy_lanczos simulations/infinite_chain.yml
#   python -m tenpy_lanczos plot results/infinite_chain.h5 results/warm_chain.h5 --eta 0.2 --omega-min -1.5 --omega-max 3.8
directory: results
output_filename: warm_chain.h5
model_class: SpinModel
model_params: {lattice: Chain, L: 2, S: 0.5, conserve: Sz, bc_MPS: infinite}

ground_state_params: {temperature: 0.25}
operator: {opname: Sz, k: all}
krylov_params:
  symmetry: SU2
  converge: {tolerance: 0.01, eta: 0.2}
