"""Turns parameter files into checked, frozen settings, so that bad input is refused before any work.

Read options.py first. It declares the options that this package adds to a TeNPy parameter file, except
for the block ``operator``, which is in operator_block.py. Parameters pass through these steps:

1. command_line.py merges the files, each read by yaml_file.py, and applies the ``-o`` overrides.
2. cleaning.py gives each value its proper type, since YAML reads ``None`` and ``0.5j`` as text.
3. sequential.py expands a ``sequential`` scan into its points.
4. checked.py makes the `Parameters` of one point. It checks our blocks as options.py declares them, with
   the tools of declaring.py, and TeNPy's blocks with tenpy_blocks.py.

physics.py tells whether two sets of parameters describe the same run. nesting.py and classes.py are small
helpers for dotted keys and for class names.
"""
