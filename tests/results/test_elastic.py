"""The elastic weight is right, or else NaN."""

import numpy as np
import pytest
from dense import Exact, Spins, weighted
from jobs import job, unsaved_spectra
from marks import slow

CURRENT = [
    {"ops": ["Sp", "Sm"], "offsets": [0, 1], "strength": "0.5j"},
    {"ops": ["Sm", "Sp"], "offsets": [0, 1], "strength": "-0.5j"},
]


def current_of_a_warm_ring(L, Jz, **more):
    """Return the spectrum, and the exact weight at zero."""
    s = Spins(L)
    A = sum(0.5j * (s.p[j] @ s.m[j - L + 1] - s.m[j] @ s.p[j - L + 1]) for j in range(L)) / L**0.5
    levels, states = np.linalg.eigh(s.chain(ring=True, Jz=Jz).toarray())
    weights = np.abs(states.T @ A @ states) ** 2 * np.exp(-levels) / np.exp(-levels).sum()
    parameters = job(L=L, method="evolve", operator={"k": 0, "terms": CURRENT}, model_params__Jz=Jz, **more)
    parameters["ground_state_params"] = {"thermal": "purification", "temperature": 1.0}
    return unsaved_spectra(parameters)[0], weights[np.abs(levels - levels[:, None]) < 1e-9].sum()


def test_it_is_unknown_while_the_steps_have_not_resolved_it():
    spectrum, exact = current_of_a_warm_ring(6, 0.5, N=2)
    assert exact > 0.05 and np.isnan(spectrum.data["elastic_weight"])


@pytest.mark.parametrize(("L", "Jz"), [(4, 0.0), slow(6, 0.5)])
def test_it_is_known_once_they_have_even_if_it_is_all_the_weight(L, Jz):
    spectrum, exact = current_of_a_warm_ring(L, Jz)
    assert spectrum.data["elastic_weight"] == pytest.approx(exact, rel=1e-3)


def test_in_a_ground_state_it_is_the_squared_mean_after_any_number_of_steps():
    s, field = Spins(8), [0.3, -0.3] * 4
    ground = Exact(s.chain() - weighted(field, s.z), s.sector(0)).ground
    operator = {"opname": "Sz", "lat_idx": [3, 0]}
    parameters = job("heisenberg_open", L=8, N=2, method="tangent", operator=operator, model_params__hz=field)
    (spectrum,) = unsaved_spectra(parameters | {"krylov_params": parameters["krylov_params"] | {"refits": 0}})
    assert spectrum.data["elastic_weight"] == pytest.approx((ground @ s.z[3] @ ground) ** 2, rel=1e-6)


def test_a_degenerate_state_with_other_charges_is_not_taken_for_absent():
    """Of S-_j on a ferromagnet, the share 1 / L only turns the magnetization."""
    parameters = job("heisenberg_open", L=8, operator={"opname": "Sm", "mps_idx": 2})
    parameters["model_params"] |= dict.fromkeys(("Jx", "Jy", "Jz"), -1.0)
    parameters["initial_state_params"]["product_state"] = [["up"]]
    early, late = (
        unsaved_spectra(parameters | {"krylov_params": {"method": "compress", "N_steps": N}})[0]
        for N in (3, 10)
    )
    assert np.isnan(early.data["elastic_weight"]) and late.data["elastic_weight"] == pytest.approx(1 / 8)
