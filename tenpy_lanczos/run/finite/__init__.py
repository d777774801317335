"""What a run does for a finite system. `setup` checks it, and settles what ``auto`` means.

There is one planner for each level of the work, and each holds those of the level below:

- `planner`: the whole run. It prepares the reference state, and then has the work of `all_operators` done.
- `operator_planner`: one operator A, over all members. The loop of ``converge`` is in `stages`.
- `contribution_planner`: one operator on one member, with its main recursion and the check of that.
- The loop of a single recursion belongs to its method, and is in `methods`.
"""
