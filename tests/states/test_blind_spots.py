"""States that are easy to miss: in new bond sectors, in far charge sectors, and beyond a Boltzmann sum."""

import numpy as np
import pytest
import scipy.sparse
import tenpy
from dense import Exact, Spins, fermions, filled, hopping
from jobs import assert_poles, changed, job, simulate, spectra, unsaved_output, unsaved_spectra, vector_files
from marks import METHODS, combinations, slow

from tenpy_lanczos import load
from tenpy_lanczos.model.hamiltonian import Hamiltonian
from tenpy_lanczos.model.system import System
from tenpy_lanczos.states.ground.dmrg_state import annealed, swept
from tenpy_lanczos.states.ground.scan import SectorScan
from tenpy_lanczos.tensors.blocks import Site
from tenpy_lanczos.tensors.sectors import Sectors


def small_job(model, start, operator, krylov_params, ground_state_params=None, **model_params):
    return {
        "model_class": model,
        "model_params": {"lattice": "Chain", "bc_MPS": "finite"} | model_params,
        "initial_state_params": {"method": "mps_product_state", "product_state": start},
        "operator": operator,
        "krylov_params": {"method": "tangent"} | krylov_params,
        "ground_state_params": ground_state_params or {},
    }


def hubbard(L, U, bonds):
    c = fermions(2 * L)
    n = [a.T @ a for a in c]
    H = hopping(c, [(2 * i + s, 2 * j + s, 1.0) for i, j in bonds for s in (0, 1)])
    return c, n, H + U * sum(n[2 * j] @ n[2 * j + 1] for j in range(L))


def lowest(H, inside):
    return np.linalg.eigvalsh(H[inside][:, inside].toarray())[0]


def test_sweeps_open_the_sectors_that_a_long_bond_needs():
    """The first stage of converge leaves out charges that only the bond around the ring leads to."""
    L, operator = 6, {"opname": "N", "k": "pi", "cell_factors": [0.5, -0.5]}
    start, krylov = ["full", "empty", "empty", "full"] * 3, {"converge": {"eta": 0.1}}
    parameters = small_job("FermiHubbardModel2", start, operator, krylov, L=L, U=4.0, bc_x="periodic")
    energy = unsaved_output(parameters).energy
    c, _, dense = hubbard(L, 4.0, [(j, (j + 1) % L) for j in range(L)])
    assert energy == pytest.approx(lowest(dense, filled(c[::2], 3) & filled(c[1::2], 3)), abs=1e-9)


class MixedSpins(tenpy.CouplingMPOModel):
    """A Heisenberg model on the given bonds between the given spins."""

    def init_lattice(self, params):
        sites = [tenpy.SpinSite(S, conserve="Sz") for S in params.get("spins", None)]
        tenpy.networks.site.set_common_charges(sites)
        params.touch("lattice", "bc_MPS")
        return tenpy.Lattice([1], sites)

    def init_terms(self, params):
        for i, j in map(sorted, params.get("bonds", None)):
            self.add_coupling_term(1.0, i, j, "Sz", "Sz")
            self.add_coupling_term(0.5, i, j, "Sp", "Sm", plus_hc=True)


def mixed_spins_energy(spins, bonds):
    def on(site, name):
        result = scipy.sparse.eye(1)
        for j, S in enumerate(spins):
            factor = getattr(Spins(1, S), name)[0] if j == site else scipy.sparse.eye(int(2 * S + 1))
            result = scipy.sparse.kron(result, factor, format="csr")
        return result

    H = sum(
        on(i, "z") @ on(j, "z") + (on(i, "p") @ on(j, "m") + on(i, "m") @ on(j, "p")) / 2 for i, j in bonds
    )
    return lowest(H, sum(on(j, "z") for j in range(len(spins))).diagonal() == 0)


@pytest.mark.parametrize(
    ("spins", "bonds"),
    [
        ([0.5, 1, 0.5, 0.5, 1, 0.5], [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (0, 5)]),
        slow([0.5, 0.5, 1, 1] * 2, [(j, (j + 1) % 8) for j in range(8)]),
        slow([0.5, 1] * 4, [(j, (j + 2) % 8) for j in range(8)] + [(0, 1)]),
        slow([0.5, 1] * 4, [(0, 1), (2, 3), (4, 5), (6, 7), (0, 2), (2, 4), (4, 6), (1, 7), (3, 5)]),
        slow([1, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 1], [(0, 4), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (3, 7)]),
    ],
)
def test_su2_sweeps_converge_with_two_kinds_of_site(spins, bonds):
    start, sign = [], {0.5: 1, 1: 1}
    for S in spins:
        start.append("up" if sign[S] > 0 else "down")
        sign[S] *= -1
    krylov = {"symmetry": "SU2", "N_steps": 2, "refits": 0, "check": False}
    parameters = small_job(
        "MixedSpins", start, {"opname": "Sz", "mps_idx": 0}, krylov, spins=spins, bonds=bonds
    )
    assert unsaved_output(parameters).energy == pytest.approx(mixed_spins_energy(spins, bonds), abs=1e-9)


class KondoRing(tenpy.CouplingMPOModel):
    """Four sites of electrons, each with a spin 1/2."""

    def init_lattice(self, params):
        sites = [tenpy.SpinHalfFermionSite(), tenpy.SpinSite(0.5, conserve="Sz")]
        tenpy.networks.site.set_common_charges(sites)
        params.touch("lattice", "bc_MPS")
        return tenpy.Lattice([4], sites, bc="periodic")

    def init_terms(self, params):
        for spin in "ud":
            self.add_coupling(-1.0, 0, f"Cd{spin}", 0, f"C{spin}", [1], plus_hc=True)
        self.add_coupling(0.5, 0, "Sp", 1, "Sm", [0], plus_hc=True)
        self.add_coupling(1.0, 0, "Sz", 1, "Sz", [0])


@pytest.mark.slow
def test_su2_sweeps_do_not_stall_on_a_kondo_ring():
    krylov, start = {"symmetry": "SU2", "converge": {"eta": 0.1}}, ["up", "down", "down", "up"] * 2
    output = unsaved_output(small_job("KondoRing", start, {"opname": "Sz", "mps_idx": 1}, krylov))
    dense = tenpy.ExactDiag(KondoRing({}), charge_sector=[4, 0], max_size=1e8)
    dense.build_full_H_from_mpo()
    dense.full_diagonalization()
    assert output.energy == pytest.approx(dense.groundstate()[0], abs=1e-7)


@pytest.mark.parametrize("krylov", [{"N_steps": 2, "check": False}, slow({"converge": {"eta": 0.05}})])
def test_a_sum_takes_the_states_that_hold_the_weight(krylov):
    """Only the few carriers of an empty band can be removed."""
    L, operator, thermal = 6, {"opname": "C", "mps_idx": 2}, {"thermal": "sum", "temperature": 0.11}
    parameters = small_job(
        "FermionModel", ["empty"] * L, operator, krylov, thermal, L=L, J=0.25, V=0, mu=-1.5
    )
    (spectrum,) = unsaved_spectra(parameters)
    levels, modes = np.linalg.eigh(1.5 * np.eye(L) - 0.25 * (np.eye(L, k=1) + np.eye(L, k=-1)))
    exact = modes[2] ** 2 @ (1 / (np.exp(levels / 0.11) + 1))
    assert spectrum.total_weight == pytest.approx(exact, rel=3e-3)
    assert exact - spectrum.total_weight < 2 * spectrum.data["missing_weight"]


@pytest.mark.parametrize("temperature", [0.06, slow(0.01)])
def test_a_dark_ground_state_gives_the_line_of_the_triplet_or_a_warning(temperature):
    more = {
        "ground_state_params": {
            "sectors": "search",
            "temperature": temperature,
            "max_states": 1,
            "thermal": "sum",
        }
    }
    parameters = job(L=4, N=2, method="tangent", operator={"opname": "Sz", "l": 0}, **more)
    s = Spins(4)
    levels, states = np.linalg.eigh(s.chain(ring=True).toarray())
    p, square = np.exp(-(levels - levels[0]) / temperature), sum(s.z).diagonal() ** 2 @ states**2 / 4
    exact = p[1:] @ square[1:] / p.sum()
    (stopped,) = spectra(parameters)
    assert "missing_states" in stopped.data["warning_kinds"] and stopped.green_error(0.1j) > exact / 0.1
    assert exact < stopped.data["missing_weight"] < 5 * exact
    assert stopped.data["stop_reason"] == "max_states"
    (spectrum,) = spectra(changed(parameters, {"ground_state_params.max_states": 100}))
    np.testing.assert_allclose(spectrum.weight, [exact], rtol=3e-3)
    assert "missing_states" not in spectrum.data["warning_kinds"]


def test_a_cross_operator_that_annihilates_the_ground_state_has_its_error():
    operator = {"opname": "Sz", "mps_idx": 0, "cross": {"l": 0}}
    more = {"ground_state_params": {"sectors": "search", "temperature": 0.08}}
    (spectrum,) = unsaved_spectra(job(L=4, N=6, method="tangent", operator=operator, **more))
    s, z = Spins(4), 0.1j
    levels, states = np.linalg.eigh(s.chain(ring=True).toarray())
    p = np.exp(-(levels - levels[0]) / 0.08)
    # The total Sz is conserved, so the element is a single line at zero.
    exact = p @ ((sum(s.z) @ s.z[0]).diagonal() @ states**2) / p.sum() / 2 / z
    assert abs(spectrum.green(z, 0) - exact) < spectrum.green_error(z, 0) < 10 * abs(exact)


@pytest.mark.parametrize("states", [{"degenerate": "average"}, slow({"temperature": 0.15})])
def test_a_smaller_max_states_keeps_the_stored_members(states):
    more = {
        "ground_state_params": {"sectors": "search"} | states,
        "initial_state_params__allow_incommensurate": True,
    }
    parameters = job("heisenberg_open", L=3, N=2, operator={"opname": "Sz", "mps_idx": 0}, **more)
    before, files = simulate(parameters)["ground_states"], vector_files()
    after = simulate(changed(parameters, {"ground_state_params.max_states": 1}))["ground_states"]
    assert len(before) > 1 and after == before == load("out.h5").ground_states and vector_files() == files


@pytest.mark.slow
def test_the_search_crosses_a_barrier():
    couplings = {f"J{a}": -1.0 for a in "xyz"} | {f"J{a}p": 0.3 for a in "xyz"}
    operator, krylov = {"opname": "Sm", "mps_idx": 5}, {"N_steps": 2, "refits": 0}
    parameters = small_job(
        "SpinChainNNN2", ["up"] * 12, operator, krylov, {"sectors": "search"}, L=12, hz=0.024, **couplings
    )
    s = Spins(12)
    H = 0.3 * s.chain(distance=2) - s.chain() - 0.024 * sum(s.z)
    exact = min(lowest(H, s.sector(Sz)) for Sz in range(7))
    assert unsaved_output(parameters).energy == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("dip", [(10, 0), (30, 4), (16, -8)])
def test_the_scan_finds_a_far_valley_among_two_charges_and_spares_most_sectors(dip):
    sites = [Site(((0, 0), (1, 1), (1, -1), (2, 0)), (1, 1))] * 20
    sectors = Sectors(sites).dimensions

    def energy(q):
        return min(np.sum(np.subtract(q, (20, 0)) ** 2), np.sum(np.subtract(q, dip) ** 2) - 1)

    scan, energies, new = SectorScan(sites, sectors), {}, Sectors(sites).neighbours((20, 0))
    while new:
        energies |= {q: energy(q) for q in new}
        new = scan.next_sectors(energies, min(energies.values()))
    assert dip in energies and len(energies) < len(sectors) / 3


@pytest.mark.parametrize(
    ("method", "symmetry"),
    combinations(METHODS, ["abelian", "SU2"], default=[("evolve", "abelian"), ("tangent", "SU2")]),
)
def test_two_sites(method, symmetry):
    krylov, operator = {"method": method, "symmetry": symmetry}, {"opname": "Cdu", "mps_idx": 0}
    (spectrum,) = unsaved_spectra(
        small_job("FermiHubbardModel", ["up", "down"], operator, krylov, L=2, U=5.0)
    )
    c, _, H = hubbard(2, 5.0, [(0, 1)])
    assert_poles(spectrum, *Exact(H, filled(c, 2)).poles(c[0].T))
    assert not spectrum.warnings


def test_a_decoupled_site_does_not_change_the_error_of_an_energy():
    errors = []
    for field in 1.0, 1e3:
        J, hz = np.array([0.0] + [1.0] * 9), np.array([field] + [0.0] * 10)
        params = {"lattice": "Chain", "L": 11, "Jx": J, "Jy": J, "Jz": J, "hz": hz, "conserve": "Sz"}
        mpo = System.of(tenpy.SpinModel(params)).hamiltonian
        start = Sectors(mpo.sites).random_state((1,), 6, np.random.default_rng(0))
        H = Hamiltonian.around(start, mpo)
        state = annealed(H, start, 6, ())
        while not state.has_settled(H):
            state = swept(H, state, ())
        s = Spins(10)
        true_error = state.energy + field / 2 - lowest(s.chain(), s.sector(0))
        errors.append(state.level(H).error)
        assert true_error / 3 < errors[-1] < 3 * true_error
    assert errors[1] == pytest.approx(errors[0], rel=0.2)
