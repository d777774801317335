"""Default ranges follow the weight, and ``omega_min`` is the lower end of a run's window."""

import numpy as np
import pytest
import tenpy
from jobs import changed, job, simulate, unsaved_spectra

from tenpy_lanczos import load
from tenpy_lanczos.cli import main
from tenpy_lanczos.krylov.stop_rule import EnergyWindow, StopRule
from tenpy_lanczos.methods import METHODS
from tenpy_lanczos.methods.tangent.refits import late_time_states, refit_targets
from tenpy_lanczos.parameters.options import KrylovParams
from tenpy_lanczos.report import plots
from tenpy_lanczos.report.view import View


class DeepLevelOnAChain(tenpy.CouplingMPOModel):
    """Site 0 is a core level, whose hole attracts the fermions on site 1 of a chain."""

    def init_sites(self, params):
        return tenpy.FermionSite("N")

    def init_terms(self, params):
        self.add_onsite_term(params.get("level", 0.0), 0, "N")
        self.add_onsite_term(-2.0, 1, "N")
        self.add_coupling_term(2.0, 0, 1, "N", "N")
        self.add_coupling([0] + [-1.0] * 5, 0, "Cd", 0, "C", 1, plus_hc=True)


def core_hole(level, **krylov_params):
    return {
        "model_class": "DeepLevelOnAChain",
        "model_params": {"lattice": "Chain", "L": 7, "level": level, "bc_MPS": "finite"},
        "initial_state_params": {"method": "mps_product_state", "product_state": [1, 1, 0, 1, 0, 1, 0]},
        "operator": {"opname": "C", "mps_idx": 0},
        "krylov_params": {"method": "tangent"} | krylov_params,
        "output_filename": "out.h5",
    }


def shown(*flags):
    assert main(["show", "out.h5", "--curve", "S.dat", *flags]) == 0
    return np.loadtxt("S.dat").T


def test_the_default_ranges_follow_a_spectrum_far_from_zero(capsys):
    simulate(core_hole(-850.0))
    (spectrum,) = spectra = load("out.h5").spectra
    omega, S, _ = shown()
    assert 840 < omega[0] < omega[-1] < 860 and S.sum() * (omega[1] - omega[0]) > 0.85 * spectrum.total_weight
    assert 0.05 < View().width(spectra) < 1
    t = View().times(spectra)
    assert t[-1] > 5 and 850 * t[1] < 1.1
    assert plots.convergence(spectra, View()).axes[0].get_ylim()[0] > 840
    assert "e^{8" in plots.time(spectra, View()).axes[0].get_ylabel()
    assert main(["plot", "out.h5", "--omega-min", "845", "--kind", "time"]) == 0
    assert shown("--omega-min", "-20e-1")[0, 0] == -2 and shown("--omega-max", "3")[0, 0] == 0
    for flags in (["900"], ["5", "--omega-max", "5"], ["inf"]):
        assert main(["show", "out.h5", "--curve", "S.dat", "--omega-min", *flags]) == 2
        assert "--omega-min" in capsys.readouterr().err


def test_the_default_range_is_the_window_of_converge():
    simulate(core_hole(-850.0, converge={"eta": 0.2}, omega_min=849.5, omega_max=852))
    assert shown()[0, [0, -1]].tolist() == [849.5, 852]
    assert shown("--omega-max", "849")[0, 0] < 849


def test_an_ordinary_spectrum_starts_at_zero_even_if_it_is_a_single_pole():
    for spectrum in unsaved_spectra(job(L=4, method="tangent", operator={"opname": "Sp", "l": [1, 2]})):
        assert View().grid([spectrum])[0] == 0 and View().width([spectrum]) == 0.1


@pytest.mark.slow
def test_refits_grown_frames_and_the_stop_rule_keep_to_the_window():
    parameters = job(L=10, chi=8, method="tangent", N=20, krylov_params__refits=0)
    (spectrum,) = unsaved_spectra(parameters)
    basis, mean_square = spectrum.evaluation.entries[0].source.recursion.basis(), spectrum.data["mean_square"]
    everything, upper = EnergyWindow(None, None), EnergyWindow(1.0, None)
    assert refit_targets(basis, everything).omega.min() < 1 < refit_targets(basis, upper).omega.min()
    ritz = basis.ritz()
    for window in (upper, EnergyWindow(100.0, None)):
        amplitude = np.linalg.lstsq(ritz.coefficients, late_time_states(basis, window).T, rcond=None)[0]
        assert np.abs(amplitude[ritz.omega < 1]).max() < 1e-8 < np.abs(amplitude).max()
    rule = StopRule(10.0, None)
    assert rule.verdict(basis, upper, 0, mean_square) == "converged"
    assert rule.verdict(basis, EnergyWindow(100.0, None), 0, mean_square) is None
    window = {"krylov_params.refits": 1, "krylov_params.omega_min": 1.0, "krylov_params.residual_tol": 1e-9}
    (refitted,) = unsaved_spectra(changed(parameters, window))
    assert len(refitted.data["cycles"]) == 2


@pytest.mark.parametrize(("given", "keys"), [(None, {"omega_max"}), (0.0, {"omega_min", "omega_max"})])
def test_omega_min_tells_runs_apart_only_if_it_is_given(given, keys):
    assert METHODS["tangent"].deciding_options(KrylovParams(omega_min=given)).keys() == keys
