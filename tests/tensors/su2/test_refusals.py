"""A job that SU(2) does not cover ends with status 2, and the message names the cause."""

from pathlib import Path

import pytest
from dense import Exact, Spins
from jobs import changed, command_line, job, simulate
from marks import slow
from tenpy.tools.hdf5_io import load as load_state

import tenpy_lanczos

SU2 = job("heisenberg_open", L=8, chi=20, N=10, krylov_params__symmetry="SU2")
HUBBARD = {key: value for key, value in job("hubbard").items() if key.startswith(("model", "initial"))}
FERROMAGNET = {f"model_params.J{axis}": -1.0 for axis in "xyz"}
ODD = {"initial_state_params.allow_incommensurate": True}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"model_params.Jz": 1.0001}, "anisotropy"),
        ({"model_params.Jz": 1 + 1e-8}, "anisotropy"),
        ({"model_params.S": 1, "model_params.D": 0.1}, "anisotropy"),
        ({"model_params.hz": 1e-6}, "field"),
        ({"model_params.hx": 0.1, "model_params.conserve": None}, "field"),
        ({"model_params.L": 7} | ODD, "odd number of spins 1/2"),
        ({"model_params.L": 7, "model_params.conserve": None} | ODD, "odd number of spins 1/2"),
        (HUBBARD | {"model_params.L": 5} | ODD, "odd number of spins 1/2"),
        ({"initial_state_params.product_state": [["up"], ["up"], ["up"], ["down"]]}, "Sz = 0"),
        (HUBBARD | {"operator.opname": "Nu"}, "mixes the ranks 0 and 1"),
        ({"operator": {"terms": [{"ops": ["Sz", "Sz"], "offsets": [0, 1]}], "l": 2}}, "ranks 0 and 2"),
        (HUBBARD | {"operator.cross": {"opname": "Nd", "l": 1}}, "operator.cross mixes"),
        ({"ground_state_params": {"temperature": 0.1, "thermal": "sum"}}, "temperature"),
        ({"model_class": "BoseHubbardChain", "model_params": {"L": 4}}, "no site has a spin"),
    ],
)
def test_what_breaks_the_symmetry_is_refused_before_any_work(changes, cause, capsys):
    assert command_line(changed(SU2, changes)) == 2
    said = capsys.readouterr().err
    assert "krylov_params.symmetry" in said and cause in said
    assert not Path("out.h5").exists()


@pytest.mark.parametrize("check", [True, False])
@pytest.mark.parametrize("changes", [FERROMAGNET, slow({"model_params.S": 1, "model_params.L": 5} | ODD)])
def test_a_lowest_state_that_is_no_singlet_is_refused(changes, check, capsys):
    if "model_params.S" in changes:
        changes = changes | {
            "initial_state_params.product_state": [["up"], ["down"], ["0.0"], ["up"], ["down"]]
        }
    assert command_line(changed(SU2, changes | {"krylov_params.check": check})) == 2
    said = capsys.readouterr().err
    assert "krylov_params.symmetry" in said and "no singlet" in said
    assert not list(Path().glob("out.vectors/*"))


@pytest.mark.slow
def test_a_ferromagnet_whose_small_spins_lie_above_a_singlet_is_refused(capsys):
    couplings = {f"J{axis}": -1.0 for axis in "xyz"} | {f"J{axis}p": 0.247 for axis in "xyz"}
    model_params = job(L=20)["model_params"] | couplings
    assert command_line(changed(SU2, {"model_class": "SpinChainNNN2", "model_params": model_params})) == 2
    assert "no singlet" in capsys.readouterr().err


def test_a_doublet_is_refused_also_where_no_charge_is_declared(capsys):
    model_params = {"L": 4, "U": 8.0, "mu": 0.9, "cons_N": None, "cons_Sz": None}
    assert command_line(changed(SU2, HUBBARD | {"model_params": model_params})) == 2
    assert "no singlet" in capsys.readouterr().err


def test_a_polarized_initial_state_is_accepted():
    changes = {"model_params.conserve": None, "initial_state_params.product_state": [["up"]]}
    assert simulate(changed(SU2, changes))["energy"] == pytest.approx(Exact(Spins(8).chain()).energy)


@pytest.mark.slow
def test_the_rough_start_of_a_stopped_run_is_no_ground_state(capsys):
    stopping = changed(SU2, {"run_params.max_hours": 0, "output_filename": "state.h5", "model_params.L": 20})
    while not Path("state.h5").exists() or not load_state("state.h5")["lanczos"]["ground_state_finished"]:
        assert command_line(stopping) == 75
    assert command_line(changed(SU2, {"ground_state_filename": "state.h5", "model_params.L": 20})) == 2
    assert "has not finished" in capsys.readouterr().err


def test_a_search_that_ends_in_a_doublet_is_refused(capsys):
    changes = HUBBARD | {"model_params.L": 4, "model_params.U": 20.0, "model_params.mu": 1.0}
    assert command_line(changed(SU2, changes | {"ground_state_params.sectors": "search"})) == 2
    assert "total spin 1/2" in capsys.readouterr().err


def test_a_triplet_that_is_handed_in_is_refused(capsys):
    simulate(changed(SU2, FERROMAGNET | {"krylov_params.symmetry": "abelian", "output_filename": "state.h5"}))
    assert command_line(changed(SU2, FERROMAGNET | {"ground_state_filename": "state.h5"})) == 2
    assert "handed in is no singlet" in capsys.readouterr().err


def test_a_degenerate_triplet_is_a_warning():
    aklt = {"model_class": "AKLTChain", "model_params": {"L": 6, "bc_MPS": "finite"}}
    assert command_line(changed(SU2, aklt)) == 0
    (spectrum,) = tenpy_lanczos.load("out.h5").spectra
    assert any("degenerate" in warning and "total spin 1" in warning for warning in spectrum.warnings)


@pytest.mark.parametrize(
    ("changes", "suits"),
    [({}, True), ({"model_params.Jz": 1.1}, False), slow({"model_params.L": 7} | ODD, False)],
)
def test_the_log_suggests_su2_where_it_would_apply(changes, suits):
    assert (
        command_line(changed(SU2, {"model_params.L": 4, "krylov_params.symmetry": "abelian"} | changes)) == 0
    )
    assert ("symmetry: SU2" in Path("out.log").read_text()) == suits
