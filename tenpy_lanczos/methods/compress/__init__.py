"""The method of Dargel et al.: every Lanczos vector is an MPS of its own, compressed to ``chi_max``.

`lanczos` is the recursion, and `matrices` measures W, H and H^2. `plan` cuts both into tasks.
"""
