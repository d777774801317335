"""Ordered states, cells and charges that cannot hold them, and options without a meaning."""

import numpy as np
import pytest
import tenpy
from cells import parameters, run, sized, spins
from jobs import changed, simulate
from marks import slow

from tenpy_lanczos import InputError
from tenpy_lanczos.report.table import summary

QUICK = {"krylov_params": sized(12, 2, check=False)}
SZ = {"opname": "Sz", "k": [1.0]}


def ising(conserve):
    return tenpy.TFIModel({"lattice": "Chain", "L": 2, "bc_MPS": "infinite", "g": 0.5, "conserve": conserve})


class Stripes(tenpy.CouplingMPOModel):
    """Its fermions order as 1100."""

    default_lattice = "Chain"

    def init_sites(self, params):
        return tenpy.FermionSite("N")

    def init_terms(self, params):
        self.add_coupling(-1.0, 0, "Cd", 0, "C", 1, plus_hc=True)
        self.add_coupling(8.0, 0, "N", 0, "N", 2)


def test_a_charge_that_the_order_breaks_is_named_and_without_it_the_order_is_a_bragg_line():
    with pytest.raises(InputError, match="Set conserve: None"):
        run(ising("parity"), {"opname": "Sigmax", "k": 1.0}, ["up"], **QUICK)
    output = run(ising(None), {"opname": "Sigmax", "k": [1.0]}, ["up"], krylov_params=sized(12, 2))
    ((k, weight, error),) = output.maps[0].bragg
    assert k == 0 and abs(weight - 0.75**0.25) <= 3 * error < 1e-4  # This is Pfeuty's result.
    np.testing.assert_allclose(np.abs(output.means["Sx"]), 0.75**0.125 / 2, atol=1e-5)
    assert "In this state, <Sx> on the sites of the cell" in summary(output)


@pytest.mark.parametrize(
    ("model", "states", "advice"),
    [
        (lambda: Stripes({"L": 2, "bc_MPS": "infinite"}), ["full", "empty"], "Set L: 4"),
        slow(lambda: spins(L=3, conserve=None, Jz=4.0), ["up", "down", "up"], "Set L: 6"),
    ],
)
def test_a_cell_that_is_too_short_is_named(model, states, advice):
    with pytest.raises(InputError, match=advice):
        run(model(), {"opname": "Id", "k": 1.0}, states, **QUICK)


def test_an_initial_eigenstate_is_left_and_one_that_is_handed_in_is_doubted():
    model = spins(conserve=None, Jz=4.0)
    assert run(model, SZ, ["up"], **QUICK).energy == pytest.approx(-1.0615, abs=1e-3)
    psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"]])
    assert "not the ground state" in run(model, SZ, None, psi=psi, **QUICK).spectra[0].warnings[0]


@pytest.mark.parametrize(("hz", "warns"), [(0.5, True), slow(0.0, False), slow(-0.8, True)])
def test_a_field_that_does_not_suit_the_magnetization_is_a_warning(hz, warns):
    (spectrum,) = run(spins(Jz=0.0, hz=hz), SZ, **QUICK).spectra
    assert any("does not suit the magnetization" in text for text in spectrum.warnings) == warns


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"operator": {"opname": "Sz", "l": 1}}, "operator.l has no meaning"),
        ({"operator": {"opname": "Sz", "coefficients": [1, 2]}}, "operator.coefficients has no meaning"),
        ({"operator.wave": "standing"}, "operator.wave has no meaning"),
        ({"operator.cross": {"mps_idx": 0}}, "a wave and a single site"),
        ({"krylov_params.method": "tangent"}, "Use evolve"),
        ({"krylov_params.residual_tol": 1e-3}, "residual_tol has no meaning"),
        ({"spectrum_params.residual_cut": 1.0}, "residual_cut has no meaning"),
        ({"ground_state_params.sectors": "search"}, "initial state fixes the charges"),
        ({"ground_state_params.degenerate": "average"}, "one ordered state"),
        ({"ground_state_params": {"temperature": 1.0, "thermal": "sum"}}, "no single levels"),
        ({"krylov_params.symmetry": "SU2"}, "not invariant"),
        (
            {
                "krylov_params.symmetry": "SU2",
                "model_params.Jz": 1.0,
                "initial_state_params.product_state": [["up"]],
            },
            "cannot form a singlet",
        ),
        (
            {
                "ground_state_params": {"temperature": 1.0, "sectors": "fixed"},
                "initial_state_params.product_state": [["up"]],
            },
            "the most or the least",
        ),
    ],
)
def test_what_has_no_meaning_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        simulate(changed(parameters(), changes))


def test_a_real_model_can_order_along_an_imaginary_operator():
    """In the ordered Ising chain, the square of the magnetization is (1 - g^2)^(1/4) / 4."""
    model = spins(conserve=None, Jx=0, Jy=-1, Jz=0, hz=0.15)
    (found,) = run(model, {"opname": "Sy", "k": [0, 1]}, ["up"], krylov_params=sized(8, 2)).maps
    np.testing.assert_allclose(found.bragg[:, :2], [[0, (1 - 0.3**2) ** 0.25 / 4]], atol=1e-4)


@pytest.mark.parametrize("Jz", [-2.0, pytest.param(-1.1, marks=pytest.mark.slow)])
def test_charges_at_which_a_ferromagnet_separates_are_refused(Jz):
    with pytest.raises(InputError, match="separates into phases"):
        run(spins(Jz=Jz), {"opname": "Sz", "k": 1})


def test_a_tiny_bond_dimension_hides_no_error():
    """The Neel order of the XXZ chain at Jz = 4 has the weight 0.2193, by Baxter's formula."""
    tiny = {"algorithm_params": {"trunc_params": {"chi_max": 1}}, "krylov_params": sized(4, 3)}
    ((_, weight, error),) = run(spins(Jz=4.0), {"opname": "Sz", "k": [1, 2]}, **tiny).maps[0].bragg
    assert abs(weight - 0.2193) < max(2 * error, 1e-4)
    with pytest.raises(InputError, match="at least 4"):
        run(spins(Jz=4.0), {"opname": "Sz", "k": 1}, krylov_params=sized(3))


@pytest.mark.parametrize("bc_MPS", ["finite", "infinite"])
def test_a_chain_may_have_a_bond_without_any_term(bc_MPS):
    J = np.array([1.0, 0.0, 1.0][: 3 if bc_MPS == "finite" else 2])
    model = tenpy.SpinChain(
        {"L": 2 * len(J) - 2, "conserve": "Sz", "bc_MPS": bc_MPS, "Jx": J, "Jy": J, "Jz": J}
    )
    (spectrum,) = run(model, {"opname": "Sz", "mps_idx": 0}).spectra
    assert spectrum.omega == pytest.approx([1.0], abs=1e-4)


@pytest.mark.slow
def test_only_the_soft_momenta_of_the_xx_chain_diverge():
    (found,) = run(spins(Jz=0.0), {"opname": "Sp", "k": "all"}, krylov_params=sized(32, 8)).maps
    diverging = np.array([each.k for each in found.spectra if each.data["limited_by"] == "divergence"])
    assert np.pi in diverging and np.abs(np.sin(diverging)).max() < 0.35


def diverging(model, name, **blocks):
    (found,) = run(model, {"opname": name, "k": "all"}, **blocks).maps
    return np.array([each.k / np.pi for each in found.spectra if each.data["limited_by"] == "divergence"])


@pytest.mark.slow
@pytest.mark.parametrize(("Jz", "chi", "diverges"), [(0.5, 32, True), (0.5, 128, True), (0.0, 128, False)])
def test_a_weak_divergence_is_named_at_any_bond_dimension(Jz, chi, diverges):
    """The curve at pi goes like omega^(p - 2) if the correlations fall like x^-p. Here p is 3 / 2 or 2."""
    k = diverging(spins(Jz=Jz), "Sz", krylov_params=sized(chi, 3))
    assert (1.0 in k) == diverges and np.abs(k - 1).max(initial=0.0) < 0.11


@pytest.mark.slow
def test_the_error_of_a_line_covers_a_narrow_continuum():
    """Near k = 0, two spinons lie between v sin k and 2 v sin(k / 2)."""
    k, gamma = np.pi * np.arange(8, 16) / 100, np.arccos(0.8)
    params = {"converge": {"eta": 0.2}}
    spectra = run(spins(Jz=0.8), {"opname": "Sz", "k": k.tolist()}, krylov_params=params).spectra
    edges = np.pi / 2 * np.sin(gamma) / gamma * np.array([np.sin(k), 2 * np.sin(k / 2)]).T
    distances = [
        np.abs(each.omega - edge) / each.omega_error
        for each, edge in zip(spectra, edges, strict=True)
        if len(each.omega)
    ]
    assert distances and np.max(distances) < 3


@pytest.mark.slow
def test_a_strong_divergence_has_no_echoes():
    """With a long correlation length, even its ripples at other momenta would pass for a weak one."""
    params = sized(91, 6, symmetry="SU2", converge={"eta": 0.1, "tolerance": 1e-4})
    k = diverging(spins(), "Sz", krylov_params=params)
    assert 1.0 in k and np.diff(k).max() == pytest.approx(0.01) and np.ptp(k) < 0.12


@pytest.mark.slow
def test_a_fermi_momentum_is_named_although_the_cell_is_long():
    model = tenpy.FermionModel({"lattice": "Chain", "L": 8, "V": 0.0, "bc_MPS": "infinite"})
    k = diverging(
        model, "C", states=["full", "empty", "empty"] * 2 + ["full", "empty"], krylov_params=sized(16, 4)
    )
    distances = np.abs(np.minimum(k, 2 - k) - 3 / 8)
    assert distances.min() < 0.01 and distances.max() < 0.11
