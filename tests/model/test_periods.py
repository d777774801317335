"""The period of H, from which a map takes its sources."""

import numpy as np
import pytest
import tenpy

from tenpy_lanczos.model.periods import Translations, shortest_period
from tenpy_lanczos.model.system import System

RING = {"bc_x": "periodic", "order": "folded"}
CYLINDER = {"lattice": "Square", "Lx": 6, "Ly": 4, "bc_y": "cylinder"}


def period(model):
    return shortest_period(model.lat, Translations(System.of(model)).keep_H)


def with_impurity(site, L=30):
    return {"L": L, "hz": 0.01 * np.eye(L)[site]}


@pytest.mark.parametrize(
    ("params", "expected"),
    [
        ({"L": 12}, (1,)),
        ({"L": 12, "hz": np.array([1e-3, -1e-3])}, (2,)),
        ({"L": 13, "Jz": np.array([1, 1, 0.9])}, (3,)),
        ({"L": 12, "muJ": np.array([0.1, -0.1])} | RING, (2,)),
        ({"L": 12, "Jx": np.array([1.0] * 11 + [-1.0]), "Jy": np.array([1.0] * 11 + [-1.0])} | RING, (12,)),
        (with_impurity(0), (1,)),
        (with_impurity(15), (30,)),
        (with_impurity(6), (30,)),
        (CYLINDER, (1, 1)),
        (CYLINDER | {"bc_y": "ladder"}, (1, 4)),
        (CYLINDER | {"hz": np.array([[0.1, -0.1], [-0.1, 0.1]])}, (2, 2)),
        ({"lattice": "Kagome", "Lx": 4, "Ly": 2, "bc_y": "cylinder"}, (1, 1)),
    ],
    ids=str,
)
def test_spins(params, expected):
    assert period(tenpy.SpinModel({"lattice": "Chain", "S": 0.5} | params)) == expected


@pytest.mark.parametrize(
    "shape", [{"lattice": "Chain", "L": 6} | RING, CYLINDER | {"Lx": 4, "Ly": 3}], ids=str
)
def test_jordan_wigner_strings_hide_no_translation(shape):
    assert set(period(tenpy.FermiHubbardModel(shape | {"U": 3.0, "V": 1.0}))) == {1}


def test_a_flux_through_one_bond_of_a_cylinder_leaves_no_translation_round_it():
    assert period(tenpy.FermionModel(CYLINDER | {"phi_ext": 0.3})) == (1, 4)


class Ladder(tenpy.CouplingMPOModel):
    """Fermions with a flux through each plaquette, or with a repulsion of infinite range."""

    default_lattice = "Ladder"

    def init_sites(self, params):
        return tenpy.FermionSite()

    def init_terms(self, params):
        phases = np.exp(1j * params.get("flux", 0.0) * np.arange(self.lat.Ls[0]))
        self.add_coupling(-phases, 0, "Cd", 1, "C", [0], plus_hc=True)
        for u in range(2):
            self.add_coupling(-1.0, u, "Cd", u, "C", [1], plus_hc=True)
        if name := params.get("repulsion", None):
            self.add_exponentially_decaying_coupling(1.0, 0.8, name, name)


@pytest.mark.parametrize(
    ("params", "expected"),
    [({"flux": 2 * np.pi / 3}, 3), ({"flux": 1.0}, 10), ({"repulsion": "N"}, 1), ({"repulsion": "dN"}, 1)],
    ids=str,
)
def test_phases_count_and_the_tails_that_the_ends_cut_off_do_not(params, expected):
    assert period(Ladder({"L": 10} | params)) == (expected,)
