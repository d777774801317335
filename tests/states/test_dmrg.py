"""DMRG knows when it has converged, and a poor ground state is reported."""

from pathlib import Path

import numpy as np
import pytest
from jobs import (
    changed,
    command_line,
    job,
    ring_of_8,
    unsaved_results,
    unsaved_spectra,
)


def test_a_large_field_or_U_does_not_hide_a_poor_ground_state():
    more = {"model_params__hz": 20.0, "ground_state_params__sectors": "fixed"}
    in_field = unsaved_spectra(job(L=8, chi=4, N=5, operator={"opname": "Sz", "l": 4}, **more))[0]
    assert in_field.data["scale"] == pytest.approx(np.sqrt(3) / 4, rel=1e-4)
    more = {"model_params__U": 40.0, "krylov_params__trunc_params": {"chi_max": 64}}
    repulsive = unsaved_spectra(
        job(
            "hubbard",
            L=4,
            chi=4,
            N=5,
            operator={"opname": "Sp", "mps_idx": 1},
            **more,
        )
    )[0]
    assert all("ground state is poor" in " ".join(s.warnings) for s in (in_field, repulsive))


def test_dmrg_ends_on_a_degenerate_level():
    parameters = job(
        L=5, N=2, operator={"opname": "Sp", "mps_idx": 0}, initial_state_params__allow_incommensurate=True
    )
    assert "converging" not in " ".join(unsaved_spectra(parameters)[0].warnings)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"model_params.Jzz": 2.0}, "ignored model_params.Jzz"),
        ({"algorithm_params.trunc_params": {"chimax": 4}}, "Did you mean chi_max"),
        ({"algorithm_params.max_sweeps": 0}, "without converging"),
    ],
)
def test_doubts_about_the_ground_state_reach_the_spectrum(change, said):
    assert said in " ".join(unsaved_results(changed(ring_of_8(), change))["spectra"][0]["warnings"])


def test_a_broken_truncation_limit_keeps_the_state(capsys):
    parameters = ring_of_8(chi=4, algorithm_params__max_trunc_err=1e-12)
    assert command_line(parameters) == 2 and "max_trunc_err" in capsys.readouterr().err
    assert command_line(parameters, "-o", "algorithm_params.max_trunc_err", "1") == 0
    assert "DMRG sweep" not in capsys.readouterr().out and not Path("out_1.h5").exists()
