"""Turn the matrices of another code's recursion into poles, and print them as one line of JSON."""

import json

import numpy as np
import scipy.linalg


def report(overlap: np.ndarray, hamiltonian: np.ndarray, energy: float, total_weight: float) -> None:
    """Only the upper triangles of ``overlap`` and ``hamiltonian`` are filled."""
    W, H = (matrix + np.triu(matrix, 1).T for matrix in (overlap, hamiltonian))
    independent = scipy.linalg.orth(W, rcond=1e-10)
    levels, states = scipy.linalg.eigh(*(independent.T @ matrix @ independent for matrix in (H, W)))
    weights = total_weight * (W[0] @ independent @ states) ** 2
    print(json.dumps({"omega": (levels - energy).tolist(), "weight": weights.tolist()}))
