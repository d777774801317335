"""Operator blocks and a lattice in, each A = sum_j c_j O_j out."""
