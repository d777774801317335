"""What a run does for an infinite system. `setup` checks it, and `aims` says how far it is to go.

The `planner` prepares the uniform state, and gives each set of sources to `stages`, which has the loop of
``converge``. The loop of a single stage is in methods/windows/.
"""
