"""The method of Dargel et al.: every Lanczos vector is an MPS of its own, compressed to ``chi_max``.

`lanczos` is the recursion, and `plan` cuts it into tasks. W, H and H^2 are measured in `methods.matrices`.
"""
