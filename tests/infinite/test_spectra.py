"""The spectra of infinite systems, against free fermions, closed forms and TeNPy's static correlations."""

import numpy as np
import pytest
import tenpy
from cells import NEEL, run, sized, spins, start
from marks import slow

import tenpy_lanczos
from benchmarks.infinite_cases import Bands, HoppingChain
from tenpy_lanczos import InputError, green_function, green_function_error, neutron_intensity

K = [0.3, 1.1, 1.9, 2.7, 4.0]
OMEGA = np.linspace(-5, 5, 201)
GAPPED = Bands(np.array([[-1.0, -0.4]]), np.array([0.3, -0.3]))
TWISTED = Bands(np.array([[-1.0, -0.4], [0.15j, 0.15j]]), np.array([0.3, -0.3]))
WARM = Bands(np.array([[-0.5, -0.5]]), np.array([0.2, 0.2]), temperature=0.5)


def chain_of(bands, **more):
    return HoppingChain(
        {"L": 2, "bc_MPS": "infinite", "hoppings": bands.hoppings, "levels": bands.levels} | more
    )


def assert_within_the_bands(found, exact, eta, most):
    true, estimate = np.abs(found.broadened(OMEGA, eta) - exact), found.broadened_error(OMEGA, eta)
    assert found.broadened(OMEGA, eta).min() >= 0
    assert (
        np.all(true <= 2 * estimate + 2e-3 * exact.max())
        and max(true.max(), estimate.max() / 3) < most * exact.max()
    )


@pytest.mark.parametrize(
    ("bands", "opname", "conserve"),
    [
        (TWISTED, "C", "N"),
        (WARM, "Cd", "N"),
        slow(GAPPED, "N", "N"),
        slow(GAPPED, "Cd", None),
        slow(GAPPED, "C", "parity"),
        slow(WARM, "N", None),
    ],
)
def test_free_fermions_have_their_exact_curves(bands, opname, conserve):
    warm = {"ground_state_params": {"temperature": 0.5, "sectors": "search"}} if bands.temperature else {}
    model, operator = chain_of(bands, conserve=conserve), {"opname": opname, "k": K}
    (found,) = run(model, operator, ["full", "empty"], krylov_params=sized(20, 7), **warm).maps
    assert_within_the_bands(found, bands.curves(opname, K, OMEGA, 0.4), 0.4, 0.02)
    elsewhere = found.at([0.77, -2.0])
    assert_within_the_bands(elsewhere, bands.curves(opname, elsewhere.k, OMEGA, 0.4), 0.4, 0.02)


def test_the_magnon_of_a_ferromagnet_is_a_pole_and_its_order_a_bragg_line():
    blocks = [{"opname": "Sm", "k": K}, {"opname": "Sz", "k": "all"}, {"opname": "Sz", "lat_idx": [-3, 0]}]
    output = run(spins(Jx=-1, Jy=-1, Jz=-1, hz=0.2, L=1), blocks, ["up"])
    magnons, longitudinal = output.maps
    for k, spectrum in zip(K, magnons.spectra, strict=True):
        assert spectrum.resolved.tolist() == [True] and not spectrum.warnings
        assert abs(spectrum.omega[0] - (1.2 - np.cos(k))) <= 3 * spectrum.omega_error[0] < 1e-3
        assert abs(spectrum.weight[0] - 1) <= 3 * spectrum.weight_error[0] < 1e-2
    assert np.isnan(magnons.spectra[0].error_bound).all()
    np.testing.assert_allclose(longitudinal.k, 2 * np.pi * np.arange(200) / 200)
    np.testing.assert_allclose(longitudinal.bragg, [[0, 0.25, 0]], atol=1e-5)
    assert not longitudinal.broadened(OMEGA, 0.1).any()
    assert output.spectra[-1].total_weight == pytest.approx(0.25) and output.energy == pytest.approx(-0.35)


def test_a_window_does_not_chase_the_motion_of_a_coarse_state():
    """The check has a purification of three states, which moves far more than its two-site variance says."""
    warm = {"ground_state_params": {"temperature": 4}, "krylov_params": sized(8, 3)}
    (spectrum,) = run(spins(Jz=4.0), {"opname": "Sp", "k": 1}, **warm).spectra
    assert spectrum.data["source_sets"][0]["check"]["cells"][0] < 20


BOND = {
    "terms": [
        {"ops": [a, b], "offsets": [-1, 0], "strength": c}
        for a, b, c in (("Sz", "Sz", 1), ("Sp", "Sm", 0.5), ("Sm", "Sp", 0.5))
    ]
}
HUBBARD = {"lattice": "Chain", "L": 2, "U": 6.0, "bc_MPS": "infinite"}


@pytest.mark.parametrize(
    ("model", "name", "adjoint", "symmetry"),
    [
        (lambda: tenpy.FermiHubbardModel(HUBBARD), "Cdu", "Cu", "SU2"),
        (lambda: spins(Jz=3.0), "Sz", "Sz", "abelian"),
        slow(lambda: spins(S=1), "Sp", "Sm", "SU2"),
        slow(lambda: tenpy.FermiHubbardModel(HUBBARD), "Cd", "Cdd", "abelian"),
        slow(
            lambda: tenpy.FermiHubbardModel(HUBBARD | {"mu": 3.0, "cons_N": None, "cons_Sz": None}),
            "Cu",
            "Cdu",
            "abelian",
        ),
    ],
)
def test_at_equal_times_the_cross_elements_are_the_static_correlations(model, name, adjoint, symmetry):
    sites, params = [0, 1, 2, 5, 8, 121], sized(12, 2, symmetry=symmetry, check=False)
    operator = {"opname": name, "mps_idx": 0, "cross": {"mps_idx": sites[1:]}}
    (spectrum,) = run(model(), operator, krylov_params=params, output_filename="out.h5").spectra
    psi = tenpy.tools.hdf5_io.load("out.h5")["psi"]
    static = psi.correlation_function(adjoint, name, sites, [0])[:, 0]
    weights = [1e7j * spectrum.green(1e7j, cross=n) for n in (None, *range(5))]
    np.testing.assert_allclose(weights, static, atol=1e-5)


@pytest.mark.slow
def test_a_bond_operator_has_the_same_map_with_and_without_su2():
    dimers = dict.fromkeys(("Jx", "Jy", "Jz"), np.array([1.0, 0.4]))
    abelian, su2 = (
        run(spins(**dimers), BOND | {"k": K}, krylov_params=sized(chi, 8, symmetry=name)).maps[0]
        for name, chi in (("abelian", 32), ("SU2", 16))
    )
    assert_within_the_bands(su2, abelian.broadened(OMEGA, 0.3), 0.3, 0.02)
    np.testing.assert_allclose(su2.bragg[:, :2], abelian.bragg[:, :2], atol=1e-4)
    assert su2.bragg[:, 0].tolist() == [0, np.pi]


def test_the_green_function_on_the_imaginary_axis_is_that_of_the_bands():
    sites = {"mps_idx": [0, 3], "cross": {"mps_idx": [0, 3]}}
    blocks = [{"opname": name} | sites for name in ("Cd", "C")]
    spectra = run(chain_of(GAPPED), blocks, ["full", "empty"], krylov_params=sized(12, 6)).spectra
    z = np.array([0.5j, -2j, 30j])
    h = np.diag(np.tile(GAPPED.hoppings[0], 50)[:-1], 1)
    h = h + h.T + np.diag(np.tile(GAPPED.levels, 50))
    exact = np.linalg.inv(z[:, None, None] * np.eye(100) - h)[:, [50, 53]][:, :, [50, 53]]
    true = np.abs(green_function(spectra[:2], spectra[2:], z) - exact)
    assert true.max() < 3e-3 and np.all(true <= 3 * green_function_error(spectra[:2], spectra[2:], z) + 1e-5)


def test_a_fixed_filling_finds_the_chemical_potential_of_free_fermions():
    model = HoppingChain({"L": 3, "bc_MPS": "infinite", "hoppings": [-0.5]})
    states = {"temperature": 0.7, "sectors": "fixed"}
    output = run(
        model,
        {"opname": "N", "mps_idx": 0},
        ["full", "empty", "empty"],
        ground_state_params=states,
        krylov_params=sized(23, 2),
    )
    band = -np.cos(np.pi * (np.arange(500) + 0.5) / 500)
    occupied = 1 / (1 + np.exp((band - output.chemical_potentials[0]) / 0.7))
    assert output.charges == pytest.approx([1 / 3], abs=1e-6) and occupied.mean() == pytest.approx(
        1 / 3, abs=5e-4
    )
    assert abs(output.energy - np.mean(band * occupied)) <= 3 * output.cooling["energy_error"] < 1e-2


@pytest.mark.slow
def test_the_polarization_factor_takes_the_cross_elements_of_a_tilted_ferromagnet():
    """The magnon has half its weight in each direction at right angles to the field."""
    field = np.array([0.6, 0.0, 0.8])
    model = spins(conserve=None, Jx=-1, Jy=-1, Jz=-1, hx=field[0], hz=field[2])
    output = run(
        model, {"components": ["Sx", "Sy", "Sz"], "q": [1.0, 2.0]}, ["up"], krylov_params=sized(6, 5)
    )
    magnon = 0.2 / np.pi / ((OMEGA - 2 + np.cos([[1.0], [2.0]])) ** 2 + 0.04)
    along_q = neutron_intensity(output, OMEGA, 0.2, spin_axis=[[0.6, 0.8, 0], [0, 0, 1], [0.8, -0.6, 0]])
    np.testing.assert_allclose(along_q, magnon / 2, atol=2e-3)
    np.testing.assert_allclose(
        neutron_intensity(output, OMEGA, 0.2, spin_axis=np.eye(3)), (1 + 0.36) / 4 * magnon, atol=2e-3
    )


class Decaying(tenpy.CouplingMPOModel):
    default_lattice = "Chain"

    def init_sites(self, params):
        return tenpy.SpinHalfSite("Sz")

    def init_terms(self, params):
        for a, b, strength in ("Sz", "Sz", -1), ("Sp", "Sm", -0.5), ("Sm", "Sp", -0.5):
            self.add_exponentially_decaying_coupling(strength, 0.3, a, b)


@pytest.mark.slow
def test_couplings_of_infinite_range_give_their_magnon():
    (spectrum,) = run(Decaying({"L": 2, "bc_MPS": "infinite"}), {"opname": "Sm", "k": 2.0}, ["up"]).spectra
    distance = np.arange(1, 60)
    assert spectrum.omega == pytest.approx([0.3**distance @ (1 - np.cos(2 * distance))], abs=1e-4)


def ferromagnetic_cylinder(operator, chi=8):
    model = spins(lattice="Square", Lx=1, Ly=3, bc_y="cylinder", Jx=-1, Jy=-1, Jz=-1)
    state = {"method": "lat_product_state", "product_state": [[["up"]]]}
    return run(
        model, {"opname": "Sm"} | operator, None, initial_state_params=state, krylov_params=sized(chi, 4)
    )


@pytest.mark.filterwarnings("ignore:unused option")
def test_a_wave_that_does_not_fit_round_a_cylinder_is_a_mean_of_those_that_do():
    (found,) = ferromagnetic_cylinder({"q": [[1.0, 0.0], [2.0, 1.0]]}).maps
    ky = 2 * np.pi * np.arange(3) / 3
    qx, qy = found.q.T[:, :, None]
    shares = np.abs(np.exp(1j * (qy - ky)[..., None] * range(3)).mean(axis=2)) ** 2
    lines = 0.3 / np.pi / ((OMEGA - (2 - np.cos(qx) - np.cos(ky))[..., None]) ** 2 + 0.09)
    assert_within_the_bands(found, np.einsum("qy,qyw->qw", shares, lines), 0.3, 0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:unused option")
def test_each_ky_has_its_own_sources_and_others_cannot_be_had_from_them():
    (found,) = ferromagnetic_cylinder({"k": [1.0], "ky": "all"}, chi=32).maps
    np.testing.assert_allclose(
        [s.omega[0] for s in found.spectra], 2 - np.cos(1) - np.cos(found.ky), atol=2e-3
    )
    with pytest.raises(InputError, match="round the cylinder"):
        ferromagnetic_cylinder({"q": [[1.0, 0.0]]}).maps[0].at([[1.0, 1.0]])


def test_a_step_that_is_too_long_is_named_and_shows_in_the_bands():
    params = sized(8, 4, time_step=6.0)
    (found,) = run(
        spins(Jx=-1, Jy=-1, Jz=-1), {"opname": "Sm", "k": [0.1, 3.0]}, ["up"], krylov_params=params
    ).maps
    exact = 0.2 / np.pi / ((OMEGA - 1 + np.cos([[0.1], [3.0]])) ** 2 + 0.04)
    assert np.all(np.abs(found.broadened(OMEGA, 0.2) - exact) <= 2 * found.broadened_error(OMEGA, 0.2))
    assert "time_step" in found.spectra[0].warnings[0]


def test_compute_spectrum_takes_an_infinite_state_of_tenpy():
    model = spins(Jz=4.0)
    psi = tenpy.MPS.from_lat_product_state(model.lat, start(NEEL)["product_state"])
    with pytest.warns(UserWarning, match="estimated error"):
        spectrum = tenpy_lanczos.compute_spectrum(
            model, psi, {"opname": "Sp", "k": 1.0}, krylov_params=sized(8, 2)
        )
    assert max(psi.chi) == 1 and 3 < spectrum.first_moment / spectrum.total_weight < 5
    for call in spectrum.history, lambda: spectrum.vector(0), lambda: spectrum.green_bound(1j):
        with pytest.raises(InputError, match=r"infinite system|no vectors"):
            call()


@pytest.mark.slow
@pytest.mark.parametrize("bands", [GAPPED, TWISTED], ids=["real", "complex"])
def test_a_long_cell_gives_the_same_curves_from_no_longer_windows(bands):
    sites = []
    for cells in 1, 4:
        longer = Bands(np.tile(bands.hoppings, cells), np.tile(bands.levels, cells))
        model, states = chain_of(longer, L=2 * cells), ["full", "empty"] * cells
        (found,) = run(model, {"opname": "C", "k": K}, states, krylov_params=sized(12, 8)).maps
        sites.append(2 * cells * found.spectra[0].data["source_sets"][0]["main"]["cells"].max())
        exact = bands.curves("C", K, OMEGA, 0.5)
        assert np.abs(found.broadened(OMEGA, 0.5) - exact).max() < 0.01 * exact.max()
    assert sites[1] <= sites[0] + 4
