"""Small matrices in, poles out. NumPy and SciPy only."""
