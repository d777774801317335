# The impurity model of impurity.py, with three bath sites. Run it with -i models.impurity.
model_class: DiscreteBathImpurity
model_params:
  U: 3.0
  epsilon: -1.2
  energies: [-0.9, 0.0, 1.0]
  couplings: [0.5, 0.3, 0.5]
initial_state_params: {method: lat_product_state, product_state: [[up], [down]], allow_incommensurate: true}
