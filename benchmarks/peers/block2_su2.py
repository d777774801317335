"""S+(pi) of the ring by the paper's recursion on block2, with SU(2) and no residuals.

python block2_su2.py L MULTIPLETS STEPS
"""

import itertools
import sys
import tempfile

import numpy as np
from pyblock2.driver.core import DMRGDriver, SymmetryTypes
from report import report


class Ring:
    def __init__(self, L: int, size: int, scratch: str) -> None:
        self.L, self.size = L, size
        self.driver = DMRGDriver(scratch=scratch, symm_type=SymmetryTypes.SU2, n_threads=1, stack_mem=2**31)
        self.driver.bw.b.Random.rand_seed(1234)
        self.driver.initialize_system(n_sites=L, spin=0, heis_twos=1, heis_twosz=0)
        self.place = [*range(0, L, 2), *range(L - 1, 0, -2)]  # This is TeNPy's folded order.
        self.one = self.driver.get_identity_mpo()

    def exchange(self, couplings: dict[tuple[int, int], float], shift: float = 0.0) -> object:
        """The MPO of shift + sum of J S_i . S_j."""
        builder = self.driver.expr_builder()
        for pair, J in couplings.items():
            builder.add_term("(T+T)0", sorted(self.place[j] for j in pair), -np.sqrt(0.75) * J)
        return self.driver.get_mpo(builder.add_const(shift).finalize(adjust_order=False))

    def hamiltonian(self, J: float = 1.0, shift: float = 0.0) -> object:
        return self.exchange({(j, (j + 1) % self.L): J for j in range(self.L)}, shift)

    def ground_state(self) -> object:
        ramp = [min(self.size, m) for m in (32, 32, 64, 64, self.size)]
        state = self.driver.get_random_mps("ground", bond_dim=ramp[0])
        noise, accuracy = [1e-4, 1e-4, 1e-5, 1e-5, 1e-7, 1e-7, 0], [*[1e-7] * 4, 1e-11, 1e-11, 1e-13]
        self.driver.dmrg(
            self.hamiltonian(), state, n_sweeps=14, tol=1e-11, bond_dims=ramp, noises=noise, thrds=accuracy
        )
        return state

    def triplet(self, ground: object) -> object:
        """The staggered spin times the ground state, coupled to a singlet with a spin 1 at the edge."""
        driver, edge, builder = self.driver, self.driver.bw.SX(0, 2, 0), self.driver.expr_builder()
        for j, place in enumerate(self.place):
            builder.add_term("T", [place], (-1) ** j / np.sqrt(self.L))
        spin = driver.get_mpo(builder.finalize(adjust_order=False), left_vacuum=edge)
        state = driver.get_random_mps(
            "f0", self.size, center=ground.center, target=driver.target, left_vacuum=edge
        )
        driver.multiply(
            state, spin, ground, n_sweeps=6, tol=0, bond_dims=[self.size], bra_bond_dims=[self.size]
        )
        return state


def main(ring: Ring, steps: int) -> None:
    driver, H, sizes = ring.driver, ring.hamiltonian(), [ring.size]
    ground = ring.ground_state()
    pairs = {(i, j): (-1) ** (i + j) * 4 / (3 * ring.L) for i, j in itertools.combinations(range(ring.L), 2)}
    total_weight = 0.5 + driver.expectation(ground, ring.exchange(pairs), ground)
    energy = driver.expectation(ground, H, ground) / driver.expectation(ground, ring.one, ground)
    krylov, bras, b = [ring.triplet(ground)], [], 0.0
    overlap, hamiltonian = np.zeros((2, steps, steps))
    for n in range(steps):
        bras.append(driver.adjust_mps(driver.copy_mps(krylov[n], f"bra{n}"), dot=1)[0])
        for matrix, mpo in (overlap, ring.one), (hamiltonian, H):
            matrix[: n + 1, n] = [driver.expectation(bra, mpo, bras[n]) for bra in bras]
        norms = np.sqrt(np.diag(overlap))
        if n + 1 < steps:
            shifted = ring.hamiltonian(1 / norms[n], -hamiltonian[n, n] / norms[n] ** 3)
            new, fit = (
                driver.copy_mps(krylov[n], f"f{n + 1}"),
                {"n_sweeps": 2, "tol": 0, "bra_bond_dims": sizes},
            )
            if n:
                fit |= {"ket_a_bond_dims": sizes, "ket_b_bond_dims": sizes, "mpo_b": float(-b / norms[n - 1])}
                b = driver.addition(new, krylov[n], krylov[n - 1], mpo_a=shifted, **fit)
            else:
                b = driver.multiply(new, shifted, krylov[0], bond_dims=sizes, **fit)
            krylov.append(new)
    report(overlap / np.outer(norms, norms), hamiltonian / np.outer(norms, norms), energy, total_weight)


if __name__ == "__main__":
    L, size, steps = map(int, sys.argv[1:])
    with tempfile.TemporaryDirectory() as scratch:
        main(Ring(L, size, scratch), steps)
