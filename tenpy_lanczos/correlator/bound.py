"""A disc in the complex plane that holds the exact G(z) of the stored reference state.

With b = A|0> and any x and y in the basis, let r = b - (z - H) x and s = b - (conj(z) - H) y. Then

    G = <y|b> + <b|x> - <y|z - H|x> + <s|(z - H)^-1|r>

and ``(z - H)^-1 = (1 - U) / (2 i eta)`` with eta = Im z and a unitary U. So the last term lies within
``|r| |s| / (2 |eta|)`` of ``<s|r> / (2 i eta)``. The x and y that minimize |r| and |s| give the smallest
disc.
"""

import numpy as np

from ..krylov.recursion import Recursion

_ROUNDING = 64 * np.finfo(float).eps
"""The relative rounding error that is allowed for in a sum over the basis."""
_STATE_ROUNDING = 4e-8
"""A variance cannot tell a reference state with this error from an exact one, so the bound leaves room for
it. It is a few times the square root of the machine precision."""


def green_bound(recursion: Recursion, z: np.ndarray) -> np.ndarray:
    """The most by which the G(z) of the Ritz set can differ from the exact one."""
    eta = np.abs(z.imag)
    if not recursion.size:
        return recursion.total_weight / eta
    basis = recursion.basis()
    ritz, extra = basis.ritz(), np.zeros(z.shape)
    # Find <b|b>, and the components of b and of H b on the Ritz states.
    if (exact := recursion.exact_overlaps) is not None:
        norm = recursion.total_weight
        b, Hb = ritz.project(exact.overlaps), ritz.project(exact.energy_overlaps)
    else:
        # The matrices know only the truncated A|0>, which is b_0 f_0. The rest enters as `extra`.
        norm = basis.b[0] ** 2
        b, Hb = basis.b[0] * ritz.project(basis.W[:, 0]), basis.b[0] * ritz.project(basis.H[:, 0])
    # The rounding error of H^2 between Ritz states grows as W becomes singular.
    noise = recursion.reference.noise * (ritz.coefficients.conj().T @ ritz.coefficients)
    centre, radius = np.zeros(z.shape, complex), np.zeros(z.shape)
    for place in np.ndindex(z.shape):
        centre[place], radius[place] = _disc(complex(z[place]), ritz.omega, ritz.H2, noise, b, Hb, norm)
    if exact is None:
        # The rest d of A|0> adds two terms of size |<d|G|b>| <= |d| |G b|, where |G b|^2 = |Im G| / eta,
        # and one of size |<d|G|d>| <= |d|^2 / eta.
        lost = max(recursion.total_weight - norm, 0.0) + _ROUNDING * norm
        extra = 2 * np.sqrt(lost * (np.abs(centre.imag) + radius) / eta) + lost / eta
    green = 1 / (z[..., None] - ritz.omega) @ ritz.weight
    return np.abs(green - centre) + radius + extra + _STATE_ROUNDING * recursion.total_weight / eta


def _disc(
    z: complex,
    omega: np.ndarray,
    H2: np.ndarray,
    noise: np.ndarray,
    b: np.ndarray,
    Hb: np.ndarray,
    norm: float,
) -> tuple[complex, float]:
    """The centre and the radius of the disc at one z. Rounding errors are added to the radius.

    All vectors and matrices are given in the basis of the Ritz states, and ``norm`` is <b|b>.
    """
    M = H2 + np.diag(abs(z) ** 2 - 2 * z.real * omega)  # <y_m|(conj(z) - H)(z - H)|y_n>
    noise = noise + _ROUNDING * abs(z) ** 2 * np.eye(len(omega))
    # The squared residual is |r|^2 = <b|b> - 2 Re <u|x> + <x|M|x>, and |s|^2 is the same with v and y.
    u, v = np.conj(z) * b - Hb, z * b - Hb
    x, y = np.linalg.solve(M + noise, np.array([u, v]).T).T
    r2, s2 = (abs(norm - 2 * np.vdot(w, c).real + np.vdot(c, M @ c).real) for w, c in ((u, x), (v, y)))
    r_noise, s_noise = (abs(np.vdot(c, noise @ c)) + _ROUNDING * norm for c in (x, y))
    # The three explicit terms of G and the centre of the last one add up to this.
    centre = (norm - np.vdot(v, x) - np.vdot(y, u) + np.vdot(y, M @ x)) / (2j * z.imag)
    radius = np.sqrt((r2 + r_noise) * (s2 + s_noise)) + np.sqrt(r_noise * s_noise)
    return centre, radius / (2 * abs(z.imag))
