"""A run, from a checked model to its output. Start with `course`, which has its steps from top to bottom.

`setup` checks a run against its model, and fills in what its parameters leave to ``auto``. `resuming` decides
whether a job continues an output or starts a new one, and `checkpoints` saves it. `keeping` looks after its
vectors, and `tenpy_simulation` does TeNPy's share.

A `planner` says which tasks are left. The setups and planners themselves are in finite/ and, for infinite
systems, in uniform/. `systems` chooses between the two.
"""
