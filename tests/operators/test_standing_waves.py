"""Standing waves on a ring have the spectra of travelling waves, with real vectors."""

import numpy as np
import pytest
from dense import Exact, Spins, weighted
from jobs import (
    REFERENCE,
    assert_poles,
    command_line,
    job,
    unsaved_spectra,
)
from marks import METHODS, combinations, slow


@pytest.mark.parametrize(
    ("method", "symmetry"),
    combinations(METHODS, ["abelian", "SU2"], default=[("evolve", "abelian"), ("tangent", "SU2")]),
)
def test_standing_waves_are_real_and_have_the_same_unsaved_spectra(method, symmetry):
    operator = {"opname": "Sz", "l": [2, 4, 6], "wave": "standing"}
    for spectrum in unsaved_spectra(
        job(L=8, method=method, operator=operator, krylov_params__symmetry=symmetry)
    ):
        l = spectrum.data["l"]
        case = REFERENCE[f"heisenberg_periodic_L8_Sz_wave{min(l, 8 - l)}"]
        assert spectrum.data["conjugated"] == (l == 6)
        assert_poles(spectrum, case["omega"], case["weight"])
        assert (
            not np.iscomplexobj(spectrum.data["H2"]) or spectrum.data["cycles"][0]["time_grid"]["reversible"]
        )


@pytest.mark.parametrize("l", [slow(0), 1, slow(3)])
def test_a_standing_wave_is_the_cosine_also_without_translation_symmetry(l):
    spins, fields = Spins(6), [0.3, -0.1, 0.0, 0.2, -0.5, 0.1]
    exact = Exact(spins.chain(ring=True) - weighted(fields, spins.z), spins.sector(0))
    c = np.cos(2 * np.pi * l / 6 * np.arange(1, 7)) * np.sqrt((2 if l == 1 else 1) / 6)
    operator = {"opname": "Sp", "l": l, "wave": "standing"}
    (spectrum,) = unsaved_spectra(job(L=6, operator=operator, model_params__hz=fields))
    assert_poles(spectrum, *exact.poles(weighted(c, spins.p)))


@pytest.mark.parametrize("place", [{"l": 1}, {"mps_idx": 1}])
def test_standing_waves_need_a_momentum_on_a_ring(place, capsys):
    assert command_line(job("heisenberg_open", operator={"opname": "Sp", "wave": "standing"} | place)) == 2
    assert "operator.wave" in capsys.readouterr().err
