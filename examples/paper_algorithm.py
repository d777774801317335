"""The algorithm of Dargel et al. from top to bottom, for S+(k = pi) on a Heisenberg ring.

It calls the package's internal functions, to show where they are. For real work, use a parameter file.
"""

import numpy as np
import tenpy

from tenpy_lanczos.exact import ring_two_spinon_poles
from tenpy_lanczos.krylov.basis import Basis
from tenpy_lanczos.krylov.ritz import reorthogonalize
from tenpy_lanczos.krylov.selection import select
from tenpy_lanczos.methods.compress.lanczos import first_vector, next_vector
from tenpy_lanczos.model.hamiltonian import Hamiltonian
from tenpy_lanczos.model.system import System
from tenpy_lanczos.operators.requests import requests
from tenpy_lanczos.parameters.operator_block import read_operators
from tenpy_lanczos.tensors.convert import mps_from_tenpy
from tenpy_lanczos.tensors.elements import matrix_elements
from tenpy_lanczos.tensors.truncation import Truncation

L, chi, steps = 12, 32, 20

# TeNPy gives the model and its ground state |0>.
model = tenpy.SpinModel({"lattice": "Chain", "L": L, "bc_x": "periodic", "order": "folded", "conserve": "Sz"})
psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
tenpy.TwoSiteDMRGEngine(psi, model, {"mixer": True, "trunc_params": {"chi_max": 64}}).run()
ground = mps_from_tenpy(psi)
H = Hamiltonian.around(ground, System.of(model).hamiltonian)  # This is H - E0, with its square.
(request,) = requests(read_operators({"opname": "Sp", "k": np.pi}), model.lat)  # Eq. (3).

# The recursion, Eq. (8), starts from A|0>. Every vector is compressed to the bond dimension chi.
norm, first = first_vector(request.operator().mpo, ground, Truncation(chi))
f, a, b = [first], [], [norm]
for n in range(steps - 1):
    a_n, next_b, following = next_vector(H, f[n], f[n - 1] if n else None, b[n], Truncation(chi))
    f, a, b = [*f, following], [*a, a_n], [*b, next_b]

# Compression has cost the vectors their orthogonality, so all of their matrix elements are measured.
W, H1, H2 = np.stack([matrix_elements(f, H.powers_to_2, ket) for ket in f], axis=2)

# Reorthogonalization, Eqs. (13) and (14), works on the matrices alone. It gives the poles and their weights.
S = reorthogonalize(W)
omega, c = np.linalg.eigh(S.T @ H1 @ S)
weight = norm**2 * (c.T @ S.T @ W[:, 0]) ** 2
print(f"The heaviest Ritz value is {omega[weight.argmax()]:.6f}, with the weight {weight.max():.5f}.")

# `select` repeats those three lines for every earlier step. By the residuals from H2 it tells poles from
# ghosts, and takes each pole at the step where its residual is smallest.
poles = select(
    Basis(np.array(a), np.array(b), W, H1, H2, H.scale, H.noise), weight_cut=1e-2, residual_cut=0.1
)
for row in zip(poles.omega, ring_two_spinon_poles(L, L // 2), poles.weight, poles.residual, strict=False):
    print("omega = {:.6f} (exact: {:.6f}), weight = {:.5f}, residual = {:.1e}".format(*row))
