# The class in impurity.py. Run it with -i models.impurity.
model_class: StarImpurity
model_params:
  U: 3.0
  epsilon: -1.2
  energies: [-1.0, -0.3, 0.0, 0.4, 1.1]
  couplings: [0.45, 0.3, 0.2, 0.3, 0.45]
initial_state_params: {method: lat_product_state, product_state: [[up], [down]], allow_incommensurate: true}
