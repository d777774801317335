"""The exact diagonalization here uses Kronecker products, and no operator of TeNPy or of the package."""

from functools import partial, reduce

import numpy as np
import scipy.sparse


def embedded(matrix, j, L, string=None):
    one = np.eye(len(matrix))
    factors = [one if string is None else string] * j + [matrix] + [one] * (L - j - 1)
    return reduce(partial(scipy.sparse.kron, format="csr"), map(scipy.sparse.csr_matrix, factors))


class Spins:
    """Site 0 is the slowest index, and m ascends, as in TeNPy's SpinSite."""

    def __init__(self, L, S=0.5):
        m = np.arange(-S, S + 1)
        plus = np.diag(np.sqrt(S * (S + 1) - m[:-1] * (m[:-1] + 1)), -1)
        self.L = L
        self.z = [embedded(np.diag(m), j, L) for j in range(L)]
        self.p = [embedded(plus, j, L) for j in range(L)]
        self.m = [p.T for p in self.p]
        self.x = [(p + p.T) / 2 for p in self.p]
        self.y = [(p - p.T) / 2j for p in self.p]

    def bond(self, i, j, Jz=1.0):
        return (self.p[i] @ self.m[j] + self.m[i] @ self.p[j]) / 2 + Jz * self.z[i] @ self.z[j]

    def chain(self, ring=False, Jz=1.0, distance=1):
        return sum(self.bond(j, (j + distance) % self.L, Jz) for j in range(self.L - distance * (not ring)))

    def sector(self, Sz):
        return sum(self.z).diagonal() == Sz


def fermions(count):
    """The annihilators of so many modes."""
    return [embedded(np.array([[0, 1], [0, 0]]), j, count, np.diag([1, -1])) for j in range(count)]


def hopping(c, pairs):
    """sum of -t c_i^dag c_j + h.c. over (i, j, t)."""
    forward = sum(-t * c[i].T @ c[j] for i, j, t in pairs)
    return forward + forward.conj().T


def filled(c, count):
    return sum(a.T @ a for a in c).diagonal() == count


def mode(L, l, ring=False):
    j = np.arange(1, L + 1)
    if ring:
        return np.exp(2j * np.pi * l * j / L) / np.sqrt(L)
    return np.sqrt(2 / (L + 1)) * np.sin(np.pi * l * j / (L + 1))


def weighted(coefficients, operators):
    return sum(c * operator for c, operator in zip(coefficients, operators, strict=True))


class Exact:
    """All levels of H, and its lowest state among the basis states ``sector``."""

    def __init__(self, H, sector=None):
        self.H = H.toarray()
        sector = np.ones(len(self.H), bool) if sector is None else sector
        energies, states = np.linalg.eigh(self.H[np.ix_(sector, sector)])
        assert np.all(energies[1:] - energies[0] > 1e-3), "the test needs a unique ground state"
        self.energy, self.ground = energies[0], np.zeros(len(self.H), states.dtype)
        self.ground[sector] = states[:, 0]
        levels, self.states = np.linalg.eigh(self.H)
        self.omega = levels - self.energy

    def poles(self, A, B=None):
        """The distinct levels, and <0|B^dag|n><n|A|0> summed over each."""
        a, b = (self.states.conj().T @ (operator @ self.ground) for operator in (A, A if B is None else B))
        starts = np.flatnonzero(np.diff(self.omega, prepend=-np.inf) > 1e-9)
        weight = np.add.reduceat(b.conj() * a, starts)
        return self.omega[starts], weight.real if B is None else weight


def vector(psi):
    """A TeNPy MPS of spins as a dense vector, with the sites in lattice order if the MPS has them so."""
    theta = psi.get_theta(0, psi.L).transpose(["vL", *(f"p{i}" for i in range(psi.L)), "vR"])
    return psi.norm * theta.to_ndarray().ravel()
