"""The method of Dargel et al.: every Lanczos vector is an MPS of its own, compressed to ``chi_max``.

`lanczos` is one step, and `loop` the whole recursion. W, H and H^2 are measured in `methods.matrices`.
"""
