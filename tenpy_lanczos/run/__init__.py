"""A run, from a checked model to its output. Start with `course`, which has its steps from top to bottom.

`setup` checks a run against its model, and fills in what its parameters leave to ``auto``. `resuming` decides
whether a job continues an output or starts a new one, and `checkpoints` saves it. `keeping` looks after its
vectors, and `tenpy_simulation` does TeNPy's share.

There is one planner for each level of a run, and each holds those of the level below:

- `planner`: the whole run. It prepares the reference state, and then has the work of `all_operators` done.
- `operator_planner`: one operator A, over all members. The loop of ``converge`` is in `stages`.
- `contribution_planner`: one operator on one member, with its main recursion and the check of that.
- The loop of a single recursion belongs to its method, and is in `methods`.
"""
