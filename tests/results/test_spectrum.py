"""A ``Spectrum`` gives curves, other selections of its poles, and the history of its recursion."""

import pickle

import numpy as np
import pytest
from jobs import REFERENCE

from tenpy_lanczos import InputError, compute_spectrum

pytestmark = pytest.mark.xdist_group("ring")


@pytest.fixture(scope="module")
def spectrum(ring):
    return compute_spectrum(*ring, {"opname": "Sz", "k": "pi"}, krylov_params={"N_steps": 30})


def test_the_continued_fraction_is_the_lorentzian_sum_of_the_tridiagonal_poles(ring, method):
    params = {"method": method, "N_steps": 25, "trunc_params": {"chi_max": 24}}
    with pytest.warns(UserWarning) if method == "compress" else np.errstate():
        found = compute_spectrum(*ring, {"opname": "Sp", "k": "pi"}, krylov_params=params)
    omega, eta = np.linspace(-1, 5, 301), 0.05
    peaks = eta / np.pi / ((omega[:, None] - found.data["tridiagonal_omega"]) ** 2 + eta**2)
    curve = -found.continued_fraction(omega + 1j * eta).imag / np.pi
    np.testing.assert_allclose(curve, peaks @ found.data["tridiagonal_weight"], rtol=0, atol=1e-10)


def test_broadened_curves_keep_the_moments_and_agree_with_the_green_function(spectrum):
    omega = np.linspace(-2, 10, 6001)
    gaussian = spectrum.broadened(omega, 0.1, "gaussian") * (omega[1] - omega[0])
    assert (gaussian.sum(), gaussian @ omega) == pytest.approx(spectrum.moments().exact, abs=1e-9)
    ritz_second = spectrum.data["ritz_weight"] @ spectrum.data["ritz_omega"] ** 2
    assert gaussian @ omega**2 == pytest.approx(ritz_second + 0.01 * spectrum.total_weight)
    np.testing.assert_allclose(spectrum.broadened(omega, 0.1), -spectrum.green(omega + 0.1j).imag / np.pi)
    np.testing.assert_allclose(
        spectrum.green(omega + 0.1j), spectrum.continued_fraction(omega + 0.1j), atol=1e-7
    )
    for bad in ((0.0,), (0.1, "voigt")):
        with pytest.raises(InputError):
            spectrum.broadened(omega, *bad)


def test_other_cuts_select_other_poles_and_the_history_has_every_step(spectrum):
    case = REFERENCE["heisenberg_periodic_L12_Sz_wave6"]
    assert spectrum.select(weight_cut=0.1).omega == pytest.approx(case["omega"][:2])
    assert len(spectrum.select(weight_cut=1e-6).omega) > len(spectrum.omega)
    history = pickle.loads(pickle.dumps(spectrum)).history()
    assert [stage.step for stage in history] == list(range(1, len(spectrum.data["W"]) + 1))
    assert history[0].omega == pytest.approx([spectrum.first_moment / spectrum.total_weight])
    assert np.all(np.diff([stage.omega[0] for stage in history]) <= 1e-9)
    with pytest.raises(InputError, match="no vector 99"):
        spectrum.vector(99)
