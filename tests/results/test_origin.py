"""``operator.origin`` gives all momenta from the recursions of one unit cell."""

from pathlib import Path

import numpy as np
import pytest
from dense import Exact, Spins, fermions, filled, hopping, mode, weighted
from jobs import assert_poles, command_line, job, simulate, unsaved_output, unsaved_spectra, vector_files
from marks import each_method, slow

from tenpy_lanczos import InputError, load, neutron_intensity
from tenpy_lanczos.cli import main
from tenpy_lanczos.correlator.lowering import lowered

OMEGA = np.linspace(-1, 5, 121)


def broadened(omega, weight, eta):
    return eta / np.pi / ((OMEGA[:, None] - omega) ** 2 + eta**2) @ np.real(weight)


def test_on_a_ring_it_is_the_travelling_wave(method):
    spins = Spins(8)
    exact = Exact(spins.chain(ring=True), spins.sector(0))
    operator = {"opname": "Sp", "l": [3, 1, 4], "origin": "center"}
    found = unsaved_spectra(job(L=8, method=method, operator=operator, krylov_params__symmetry="SU2"))
    for spectrum, l in zip(found, (3, 1, 4), strict=True):
        omega, weight = exact.poles(weighted(mode(8, l, ring=True), spins.p))
        assert_poles(spectrum, omega, weight)
        assert spectrum.correlation(2.0) == pytest.approx(weight @ np.exp(-2j * omega), abs=1e-8)
        assert spectrum.k == pytest.approx(np.pi * l / 4) and np.isnan(spectrum.data["bulk_eta"])


@each_method(default="evolve")
def test_fermions_with_flux_tell_k_from_minus_k(method):
    c, t = fermions(6), np.exp(0.3j)
    exact = Exact(hopping(c, [(j, (j + 1) % 6, t) for j in range(6)]), filled(c, 3))
    model = {"lattice": "Chain", "L": 6, "J": f"{t.real}+{t.imag}j", "V": 0.0, "mu": 0.0, "bc_MPS": "finite"}
    parameters = job(
        method=method,
        operator={"opname": "Cd", "l": [2, -2], "origin": [1]},
        model_class="FermionModel",
        model_params=model | {"bc_x": "periodic", "order": "folded"},
        initial_state_params__product_state=[["full"], ["empty"]],
    )
    with pytest.warns(UserWarning, match="Invalid type"):  # TeNPy expects a real hopping.
        found = unsaved_spectra(parameters)
    for spectrum, l in zip(found, (2, -2), strict=True):
        assert_poles(spectrum, *exact.poles(weighted(mode(6, l, ring=True), [a.T for a in c])))


def test_a_ladder_sums_over_the_sites_of_its_cell():
    spins = Spins(8)
    exact = Exact(
        spins.chain(distance=2) + sum(spins.bond(j, j + 1) for j in range(0, 8, 2)), spins.sector(0)
    )
    operator = {"opname": "Sz", "k": 2.0, "ky": "all", "origin": "center"}
    for spectrum, sign in zip(
        unsaved_spectra(job("ladder", method="evolve", operator=operator)), (1, -1), strict=True
    ):
        c = np.kron(np.exp(2j * np.arange(4)), [1, sign]) / np.sqrt(8)
        omega, weight = exact.poles(4 * weighted(c[4:6], spins.z[4:6]), weighted(c, spins.z))
        np.testing.assert_allclose(spectrum.broadened(OMEGA, 0.1), broadened(omega, weight, 0.1), atol=1e-7)


@pytest.mark.slow
def test_a_path_on_a_cylinder_gives_the_neutron_intensity():
    s, q = Spins(8), [[np.pi, np.pi], [1.0, np.pi / 2]]
    H = s.chain(distance=4) + sum(s.bond(4 * x + y, 4 * x + (y + 1) % 4) for x in range(2) for y in range(4))
    operator = {"opname": "Sz", "q": q, "origin": [0, 1]}
    output = unsaved_output(
        job("cylinder", method="evolve", operator=operator, krylov_params__symmetry="SU2")
    )
    for row, wave in zip(neutron_intensity(output, OMEGA, 0.1), q, strict=True):
        c = np.exp(1j * np.array(list(np.ndindex(2, 4))) @ wave) / np.sqrt(8)
        lines = Exact(H, s.sector(0)).poles(8 * c[1] * s.z[1], weighted(c, s.z))
        np.testing.assert_allclose(row, 3 * broadened(*lines, 0.1), atol=1e-7)


def xx_map(L, k, eta):
    """The curves of the open XX chain from its site L / 2, by free fermions, and that site's own curve."""
    levels, modes = np.linalg.eigh(0.5 * (np.eye(L, k=1) + np.eye(L, k=-1)))
    pairs = (modes[:, L // 2 :, None] * modes[:, None, : L // 2]).reshape(L, -1)
    omega = (levels[L // 2 :, None] - levels[: L // 2]).ravel()
    waves = np.cos(np.outer(k, np.arange(L) - L // 2)) @ pairs
    return np.array([broadened(omega, wave * pairs[L // 2], eta) for wave in [*waves, pairs[L // 2]]])


XX_MOMENTA = np.linspace(0, np.pi, 5)


def converged_xx_map(method, L, eta):
    """The map of an open XX chain, which is first compared with the exact sum in that chain."""
    operator = {"opname": "Sz", "k": XX_MOMENTA.tolist(), "origin": "center"}
    parameters = job("heisenberg_open", L=L, operator=operator, model_params__Jz=0.0)
    parameters |= {"algorithm_params": {}, "krylov_params": {"method": method, "converge": {"eta": eta}}}
    (found,), (*exact, own) = unsaved_output(parameters).maps, xx_map(L, XX_MOMENTA, eta)
    for ours, curve in zip(found.broadened(OMEGA, eta), exact, strict=True):
        assert np.abs(ours - curve).max() < 0.02 * max(curve.max(), own.max())
    return found


@pytest.mark.parametrize("method", ["evolve", slow("tangent")])
def test_the_bands_of_a_short_chain_reach_the_bulk_and_not_much_further(method):
    found = converged_xx_map(method, 20, 0.3)
    for eta in 0.3, 1.0:
        off = np.abs(found.broadened(OMEGA, eta) - xx_map(200, XX_MOMENTA, eta)[:-1])
        assert 0.2 < np.max(off / found.broadened_error(OMEGA, eta)) < 2


@pytest.mark.slow
def test_from_its_resolution_on_a_map_is_that_of_the_bulk():
    for n, spectrum in enumerate(converged_xx_map("auto", 48, 0.2).spectra):
        bulk = xx_map(200, XX_MOMENTA, spectrum.resolution)
        off = np.abs(spectrum.broadened(OMEGA, spectrum.resolution) - bulk[n])
        assert off.max() < 0.02 * max(bulk[n].max(), bulk[-1].max())


@pytest.mark.slow
def test_the_fermi_edge_of_a_short_chain_is_not_taken_for_the_bulk():
    def curves(L, eta):
        levels, modes = np.linalg.eigh(-np.eye(L, k=1) - np.eye(L, k=-1))
        empty = modes[:, L // 2 :]
        waves = np.cos(np.outer(k, np.arange(L) - L // 2)) @ empty
        return [broadened(levels[L // 2 :], wave * empty[L // 2], eta) for wave in [*waves, empty[L // 2]]]

    k = np.linspace(0, np.pi, 13)
    parameters = job(
        operator={"opname": "Cd", "k": k.tolist(), "origin": "center"},
        model_class="FermionModel",
        model_params={"lattice": "Chain", "L": 20, "J": 1.0, "V": 0.0, "mu": 0.0, "bc_MPS": "finite"},
        initial_state_params__product_state=[["full"], ["empty"]],
    )
    parameters |= {"algorithm_params": {}, "krylov_params": {"method": "auto", "converge": {"eta": 0.4}}}
    found = unsaved_spectra(parameters)
    assert found[6].data["bulk_eta"] > 1  # At the Fermi momentum, the ends show far above the eta of the run.
    for n, spectrum in enumerate(found):
        for eta in 0.4, 1.0:
            ours, bulk = spectrum.broadened(OMEGA, eta), curves(400, eta)[n]
            assert np.all(np.abs(ours - bulk) < 2 * spectrum.broadened_error(OMEGA, eta))


def test_a_map_prints_one_table_feeds_the_exports_and_changes_its_momenta_for_nothing(capsys):
    operator = {"opname": "Sz", "k": "all", "origin": "center"}
    parameters = job("heisenberg_open", L=10, chi=12, method="evolve", N=8, operator=operator)
    assert command_line(parameters) == 0
    said, files = capsys.readouterr().out, vector_files()
    assert said.count("Sz at 10 momenta") == 1 and "out.h5 --kind map" in said and "error bound" not in said
    assert main(["plot", "out.h5"]) == main(["show", "out.h5", "--curve", "S.dat"]) == 0
    assert Path("out_map.png").exists() and np.loadtxt("S.dat").shape[1] == 21
    at_pi = load("out.h5").spectra[5].broadened(OMEGA, 0.3)

    simulate(parameters | {"operator": operator | {"k": [0.123, "pi"]}})
    assert vector_files() == files
    np.testing.assert_allclose(load("out.h5").spectra[1].broadened(OMEGA, 0.3), at_pi, atol=1e-12)
    with pytest.raises(InputError, match="Remove operator.origin"):
        load("out.h5").spectra[1].vector(0)


@pytest.mark.parametrize(
    "operator",
    [{"mps_idx": 1, "origin": "center"}, {"k": 1.0, "origin": [8]}, {"k": 1.0, "origin": "middle"}],
    ids=str,
)
def test_a_bad_origin_is_refused(operator, capsys):
    assert command_line(job("heisenberg_open", L=8, operator={"opname": "Sz"} | operator)) == 2
    assert "origin" in capsys.readouterr().err


def truncated_xx_map(**more):
    operator = {"opname": "Sz", "k": [1.0, 2.0, 3.0], "origin": "center"}
    size = {"L": 24, "chi": 20, "N": 20, "algorithm_params__trunc_params__chi_max": 32}
    return job("heisenberg_open", method="evolve", model_params__Jz=0.0, operator=operator, **size | more)


@pytest.mark.slow
def test_lowered_lines_remove_most_of_the_error_of_truncation_and_keep_their_bounds():
    found = unsaved_spectra(truncated_xx_map())
    *exact, own = xx_map(24, [1.0, 2.0, 3.0], 0.15)
    (site,) = found[0].evaluation.stored
    of_ritz = np.cos(np.outer([1.0, 2.0, 3.0], np.arange(24) - 12)) @ site["ritz_cross_weight"]
    ritz_error = np.abs([broadened(site["ritz_omega"], weight, 0.15) for weight in of_ritz] - np.array(exact))
    error = np.abs([spectrum.broadened(OMEGA, 0.15) for spectrum in found] - np.array(exact))
    assert error.max() < 0.5 * ritz_error.max()
    assert np.all(
        error < 2 * np.array([each.broadened_error(OMEGA, 0.15) for each in found]) + 2e-3 * own.max()
    )

    # The residuals are those of the lowered states about the lowered energies, as W, H and H^2 give them.
    states = lowered(found[0].evaluation.entries[0].source.recursion.basis())
    W, H, H2 = (
        np.diag(states.coefficients.conj().T @ site[key] @ states.coefficients) for key in ("W", "H", "H2")
    )
    np.testing.assert_allclose(states.residual, H2 - 2 * states.omega * H + states.omega**2 * W, atol=1e-6)


@pytest.mark.slow
def test_a_site_that_becomes_an_origin_keeps_its_vectors_and_gets_errors():
    parameters = truncated_xx_map()
    simulate(parameters | {"operator": {"opname": "Sz", "lat_idx": [12, 0]}})
    files = vector_files()
    simulate(parameters)
    assert vector_files() == files
    found, direct = load("out.h5").spectra, unsaved_spectra(parameters)
    for spectrum, alike, exact in zip(found, direct, xx_map(24, [1.0, 2.0, 3.0], 0.15), strict=False):
        estimate = spectrum.broadened_error(OMEGA, 0.15).max()
        assert np.abs(spectrum.broadened(OMEGA, 0.15) - exact).max() < 2 * estimate
        assert estimate == pytest.approx(alike.broadened_error(OMEGA, 0.15).max(), rel=0.1)
