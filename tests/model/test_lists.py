"""A list in model_params acts as an array if it is a coupling, and otherwise stays a list."""

import numpy as np
import pytest
import tenpy
from dense import Exact, Spins
from jobs import assert_poles, spectra
from tenpy.algorithms.exact_diag import get_numpy_Hamiltonian

from tenpy_lanczos import InputError
from tenpy_lanczos.model.system import build_model

FOUR, THREE = [0.1, 0.2, 0.3, 0.4], [1.0, 0.5, 2.0]
SQUARE = {"lattice": "Square", "Lx": 2, "Ly": 3}


def build(model_class, **model_params):
    return build_model({"model_class": model_class, "model_params": model_params})


class OwnField(tenpy.CouplingMPOModel):
    """H = sum_j h_j Sz_j, where the function under ``field`` makes h of the parameters."""

    def init_sites(self, model_params):
        return tenpy.SpinHalfSite()

    def init_terms(self, model_params):
        self.add_onsite(model_params["field"](model_params), 0, "Sz")


def field_and_notes(field, **params):
    model, notes = build(OwnField, L=4, field=field, **params)
    terms = model.all_onsite_terms().onsite_terms
    return [site.get("Sz", 0.0) for site in terms], notes


def test_a_field_on_each_site_gives_the_exact_poles():
    (spectrum,) = spectra(
        {
            "model_class": "SpinChain",
            "model_params": {"L": 4, "hz": FOUR},
            "initial_state_params": {"method": "lat_product_state", "product_state": [["up"], ["down"]]},
            "operator": {"opname": "Sz", "mps_idx": 0},
            "output_filename": "out.h5",
        }
    )
    s = Spins(4)
    H = s.chain() - sum(h * z for h, z in zip(FOUR, s.z, strict=True))
    assert_poles(spectrum, *Exact(H, s.sector(0)).poles(s.z[0]))


def test_a_wilson_chain_has_its_hoppings():
    J = [0.2, *(0.5 * 2.5 ** (-n / 2) for n in range(28))]
    model, notes = build("FermionChain", L=30, J=J, V=0.0)
    terms = model.all_coupling_terms().to_TermList()
    np.testing.assert_allclose(np.abs(terms.strength), np.repeat(J, 2))
    assert not notes


@pytest.mark.parametrize(
    "name, plain, lists",
    [
        ("SpinChain", {"L": 4}, {"Jx": THREE, "Jy": THREE, "Jz": THREE, "hz": FOUR, "D": [1, 2]}),
        ("SpinChain", {"L": 5}, {"Jx": [1, 2], "Jy": [3, 4], "muJ": [0.1, 0.2]}),
        ("SpinChain", {"L": 4, "explicit_plus_hc": True}, {"hz": [1, 2, 3, 4]}),
        ("SpinModel", SQUARE, {"hz": [THREE, FOUR[:3]], "Jz": [THREE]}),
        ("XXZChain", {"L": 4}, {"Jxx": THREE, "hz": (0.1, -0.1)}),
        ("FermionChain", {"L": 4}, {"J": [1, 0.5j, 1 + 1j], "mu": FOUR}),
        ("FermiHubbardChain", {"L": 3}, {"t": [1, 0.5], "U": THREE, "mu": THREE}),
        ("BoseHubbardChain", {"L": 3, "n_max": 2}, {"U": THREE, "mu": THREE}),
        ("tJChain", {"L": 4}, {"t": THREE, "J": THREE}),
        ("DipolarSpinChain", {"L": 4}, {"J3": [1, 2]}),
        ("HofstadterFermions", {"Lx": 3, "Ly": 2, "phi": [1, 3], "bc_y": "ladder"}, {"mu": [[1, 2]]}),
        (
            "MolecularModel",
            {},
            {"one_body_tensor": [[0, 1], [1, 0.5]], "two_body_tensor": [[[[1] * 2] * 2] * 2] * 2},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:Invalid type")
def test_lists_act_as_arrays_do_in_tenpy(name, plain, lists):
    ours, notes = build(name, **plain, **lists)
    theirs = type(ours)(plain | {key: 1.0 * np.array(value) for key, value in lists.items()})
    np.testing.assert_allclose(get_numpy_Hamiltonian(ours), get_numpy_Hamiltonian(theirs), atol=1e-13)
    assert bool(notes) == (name == "MolecularModel")  # It reads its tensors without a default.


@pytest.mark.parametrize(
    "name, params, culprits",
    [
        ("SpinChain", {"L": 4, "hz": THREE}, ["hz"]),
        ("SpinChain", {"L": 4, "hz": np.array(THREE)}, ["hz"]),
        ("SpinChain", {"L": 4, "hz": FOUR, "Jz": FOUR, "Jx": THREE}, ["Jz"]),
        ("SpinChain", {"L": 4, "hz": THREE, "Jz": FOUR, "Jx": THREE}, ["hz", "Jz"]),
        ("SpinChain", {"L": 4, "Jx": THREE, "Jy": FOUR}, ["Jy"]),
        ("SpinChain", {"L": 4, "conserve": "Sz", "Jx": THREE, "Jy": THREE, "hz": THREE}, ["hz"]),
        ("SpinChain", {"L": 4, "hz": []}, ["hz"]),
        ("SpinChain", {"L": 4, "hz": [1, "x", 1, 1]}, ["hz"]),
        ("SpinModel", SQUARE | {"hz": FOUR + [0.5, 0.6]}, ["hz"]),
        ("SpinModel", SQUARE | {"hz": [THREE, FOUR]}, ["hz"]),
        ("HofstadterFermions", {"Lx": 3, "Ly": 2, "phi": [1, 3], "mu": [THREE]}, ["mu"]),
    ],
)
def test_a_wrong_length_is_refused_with_the_lengths(name, params, culprits):
    with pytest.raises(InputError, match="unit cells") as refusal:
        build(name, **params)
    assert all(f"model_params.{key} has {len(params[key])}" in str(refusal.value) for key in culprits)


@pytest.mark.parametrize(
    "field, params, expected",
    [
        (lambda p: 2 * p.get("h", 0.0), {"h": [1, 2]}, [2, 4, 2, 4]),
        (lambda p: 2 * p.get("h", 0.0), {"h": [1, 2, 3, 4]}, [2, 4, 6, 8]),
        (lambda p: p.get("h", 0.0) + p.get("g", 0.0), {"h": [1, 2], "g": [3, 4]}, [4, 6, 4, 6]),
        (lambda p: np.int64(2) * p.get("h", 0.0), {"h": [1, 2]}, [2, 4, 2, 4]),
        (lambda p: p.get("h", []) + p.get("g", []), {"h": [1, 2], "g": [3, 4]}, [1, 2, 3, 4]),
        (lambda p: p.get("h", []) * 2, {"h": [1, 2]}, [1, 2, 1, 2]),
        (lambda p: -p.get("f", 1.0) * (p.get("h", []) + [3]), {"h": [1], "f": [1, 2]}, [-1, -6, -1, -6]),
        (lambda p: p["h"].index(2) if p["h"] else 0, {"h": [1, 2]}, [1, 1, 1, 1]),
        (lambda p: p["h"].pop(), {"h": [1, 2]}, [2, 2, 2, 2]),
    ],
)
def test_a_model_of_ones_own_gets_what_it_was_written_for(field, params, expected):
    found, notes = field_and_notes(field, **params)
    assert found == expected and not notes


@pytest.mark.parametrize(
    "field, params, expected",
    [
        (lambda p: 2 * p["h"], {"h": [1, 2]}, [1, 2, 1, 2]),
        (lambda p: 2 * p["h"], {"h": [1, 2, 3, 4]}, [2, 4, 6, 8]),
        (lambda p: -p["h"], {"h": [1, 2]}, [-1, -2, -1, -2]),
        (lambda p: p["h"][:, 0], {"h": [[1, 2], [3, 4]]}, [1, 3, 1, 3]),
        (lambda p: p.get("h", None) + p["g"], {"h": [1, 2], "g": [3, 4]}, [1, 2, 3, 4]),
        (lambda p: -p["h"] * (p.get("g", []) + [3]), {"g": [1], "h": [1, 2]}, [-1, -6, -1, -6]),
    ],
)
def test_a_list_without_a_default_that_could_mean_either_is_not_silent(field, params, expected):
    found, notes = field_and_notes(field, **params)
    assert found == expected and "model_params.h" in notes[0]


def test_lists_that_must_match_are_named():
    def paired(params):
        return [a * b for a, b in zip(params.get("h", []), params.get("g", []), strict=True)]

    with pytest.raises(InputError, match="model_params.h has 4, model_params.g has 3"):
        field_and_notes(paired, h=FOUR, g=THREE)


def test_disorder_does_not_depend_on_how_often_the_model_is_built():
    np.random.seed(3)
    found, _ = field_and_notes(lambda p: np.random.random(4) * -p["h"], h=FOUR)
    np.testing.assert_allclose(found, -np.random.RandomState(3).random_sample(4) * FOUR)
