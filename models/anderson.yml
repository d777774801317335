# The impurity model of anderson.py, at half filling. Run it with -i models.anderson.
model_class: AndersonImpurity
model_params: {L: 4, U: 2.0, epsilon: -0.8, V: 0.5, t: 1.0, bc_MPS: finite}
initial_state_params: {method: lat_product_state, product_state: [[up], [down]]}
