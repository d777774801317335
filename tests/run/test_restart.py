"""A run that is continued or extended ends as an uninterrupted run does."""

import os
import shutil
from pathlib import Path

import pytest
import tenpy
from jobs import (
    AT_ONCE,
    assert_same,
    changed,
    command_line,
    job,
    simulate,
    spectra,
    straight,
    tiny,
    truncated,
    unfinished,
    vector_files,
)
from marks import METHODS, combinations, each_method, slow
from tenpy.tools import hdf5_io

from tenpy_lanczos import load
from tenpy_lanczos.cli import main
from tenpy_lanczos.results.stored import entry_from_stored


@each_method(default="evolve")
def test_a_stop_after_every_piece_of_work_changes_nothing(method):
    operator = {"opname": "Sp", "l": 2, "cross": {"mps_idx": 1}}
    parameters = tiny(method, N=5, operator=operator)
    statuses = []
    while statuses[-1:] != [0]:
        statuses.append(command_line(parameters, *AT_ONCE))
        assert main(["show", "out.h5"]) == 0 and len(statuses) < 100
    assert set(statuses[:-1]) == {75} and len(statuses) > 15
    assert_same("out.h5", straight(parameters))
    assert vector_files().keys() == vector_files("straight").keys()


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [
        slow({"algorithm_class": "SingleSiteDMRGEngine"}),
        slow({"group_sites": 2}),
        {
            "algorithm_params": {
                "chi_list": {0: 4, 2: 20},
                "mixer": True,
                "mixer_params": {"disable_after": 3},
            }
        },
        slow({"save_psi": False, "algorithm_params": {"trunc_params": {"chi_max": 24}, "max_hours": 0}}),
    ],
)
def test_dmrg_resumes_after_any_sweep(more):
    parameters = truncated("compress", N=2, krylov_params__check=False) | more
    for _ in range(60):
        if command_line(parameters, *AT_ONCE) == 0:
            break
    assert load("out.h5").sweeps >= 3
    reference = straight(changed(parameters, {"algorithm_params.max_hours": 1}))
    assert (load("out.h5").energy, load("out.h5").sweeps) == (load(reference).energy, load(reference).sweeps)
    ours, theirs = (hdf5_io.load(name)["sweep_stats"] for name in ("out.h5", reference))
    assert list(ours["max_chi"]) == list(theirs["max_chi"])
    assert ("psi" in hdf5_io.load("out.h5")) == more.get("save_psi", True)


@pytest.mark.slow
def test_a_dmrg_that_is_stopped_after_every_sweep_keeps_its_mixer_and_its_limit_on_the_sweeps():
    schedule = {"mixer": True, "mixer_params": {"amplitude": 0.01, "decay": 10, "disable_after": 2}}
    more = {"max_sweeps": 3, "max_E_err": 0.0, "trunc_params": {"chi_max": 4}}
    parameters, mixers = tiny("compress", N=2, algorithm_params=schedule | more), []
    for _ in range(3):
        assert command_line(parameters, *AT_ONCE) == 75
        mixers.append(hdf5_io.load("out.h5")["resume_data"]["mixer"])
    assert mixers == [(pytest.approx(0.001), 0), None, None]
    assert command_line(parameters) == 0 and load("out.h5").sweeps == 4
    assert "DMRG ended without converging" in " ".join(load("out.h5").spectra[0].warnings)


@each_method(default="evolve")
def test_a_finished_run_says_so_and_other_cuts_only_select_again(method, capsys):
    parameters = tiny(method)
    assert command_line(parameters) == 0
    files, written = vector_files(), os.stat("out.h5").st_mtime_ns
    assert command_line(parameters) == main(["--resume", "out.h5"]) == 0
    assert "already finished" in capsys.readouterr().out and os.stat("out.h5").st_mtime_ns == written
    assert command_line(parameters, "-o", "spectrum_params.weight_cut", "0.5") == 0
    assert len(hdf5_io.load("out.h5")["spectra"][0]["omega"]) == 1 and vector_files() == files


@pytest.mark.parametrize(
    ("method", "key", "value"),
    [
        ("compress", "krylov_params.N_steps", 23),
        slow("tangent", "krylov_params.N_steps", 23),
        slow("evolve", "krylov_params.N_steps", 23),
        ("tangent", "krylov_params.refits", 2),
        ("compress", "operator.k", ["pi/4", "pi"]),
        slow("tangent", "operator.k", ["pi/4", "pi"]),
        slow("tangent", "operator.cross", {"mps_idx": [0, 3]}),
    ],
)
def test_extending_reuses_all_that_is_stored(method, key, value):
    parameters = tiny(method, krylov_params__refits=0)
    simulate(parameters)
    files = vector_files()
    assert main(["--resume", "out.h5", "-o", key, repr(value)]) == 0
    assert files.items() <= vector_files().items()
    assert_same("out.h5", straight(changed(parameters, {key: value})))


@pytest.mark.slow
def test_more_steps_lengthen_every_cycle_and_fewer_lose_nothing():
    simulate(tiny("tangent"))
    simulate(tiny("tangent", N=20))
    simulate(tiny("tangent", N=5))
    assert [len(cycle["vectors"]) for cycle in load("out.h5").spectra[0].data["cycles"]] == [20, 20]


@pytest.mark.slow
def test_more_refit_steps_lengthen_the_refits_alone():
    simulate(tiny("tangent"))
    files, longer = vector_files(), tiny("tangent", krylov_params__refit_steps=25)
    simulate(longer)
    data = load("out.h5").spectra[0].data
    assert [len(cycle["vectors"]) for cycle in data["cycles"]] == [12, 25] and len(data["check"]["b"]) == 9
    assert {name.decode() for name in data["cycles"][1]["vectors"][:12]} <= files.keys()
    assert_same("out.h5", straight(longer))


@pytest.mark.parametrize(
    ("key", "value"),
    [("model_params.Jz", 0.5), slow("operator.k", 0.7854), slow("krylov_params.trunc_params.chi_max", 5)],
)
def test_changed_physics_never_touches_the_old_run(key, value, capsys):
    parameters = tiny("compress", N=3)
    simulate(parameters)
    before, other = Path("out.h5").read_bytes(), changed(parameters, {key: value})
    assert main(["--resume", "out.h5", "-o", key, str(value)]) == 2
    assert key.removesuffix(".k") in capsys.readouterr().err
    assert command_line(other, *AT_ONCE) == 75
    assert key.removesuffix(".k") in capsys.readouterr().out
    assert command_line(other) == main(["--resume", "out_1.h5"]) == 0
    assert command_line(other | {"skip_if_output_exists": True}) == 0
    assert Path("out.h5").read_bytes() == before and not Path("out_2.h5").exists()
    assert command_line(other | {"overwrite_output": True}) == 0
    assert_same("out.h5", "out_1.h5")
    assert vector_files().keys() == vector_files("out_1").keys()


def test_a_model_that_changes_behind_its_parameters_is_noticed(caplog):
    class Drifting(tenpy.SpinChain):
        field = 0.1

        def init_terms(self, model_params):
            super().init_terms(model_params)
            self.add_onsite_term(self.field, 2, "Sz")

    parameters = job("heisenberg_open", L=6, N=2) | {"model_class": "Drifting"}
    simulate(parameters)
    Drifting.field = 0.1001
    simulate(parameters)
    assert Path("out_1.h5").exists() and "the Hamiltonian differs" in caplog.text


@pytest.mark.parametrize(
    ("method", "how"),
    combinations(METHODS, ["flag", "tenpy"], default=[("compress", "tenpy"), ("evolve", "flag")]),
)
def test_a_moved_output_resumes(method, how):
    parameters = tiny(method)
    unfinished(parameters | {"directory": "a/b"})
    shutil.move("a/b", "elsewhere")
    files = vector_files("elsewhere/out")
    if how == "flag":
        assert main(["--resume", "elsewhere/out.h5"]) == 0
    else:
        assert tenpy.resume_from_checkpoint(filename="elsewhere/out.h5")["finished_run"]
    assert_same("elsewhere/out.h5", straight(parameters))
    assert files.items() <= vector_files("elsewhere/out").items() and os.listdir("a") == []


def test_tenpy_continues_the_file_that_it_loads_and_takes_no_other_for_it(monkeypatch):
    parameters = tiny("compress", L=4, N=2)
    assert command_line(parameters | {"directory": "runs"}, *AT_ONCE) == 75
    shutil.copy("runs/out.h5", "backup.h5")
    assert command_line(parameters | {"directory": "other/runs"}, *AT_ONCE) == 75
    monkeypatch.chdir("other")
    before, to_the_end = Path("runs/out.h5").read_bytes(), {"run_params.max_hours": None}
    tenpy.resume_from_checkpoint(filename="../runs/out.h5", update_sim_params=to_the_end)
    assert load("../runs/out.h5").finished and Path("runs/out.h5").read_bytes() == before
    tenpy.resume_from_checkpoint(filename="../backup.h5", update_sim_params=to_the_end)
    assert load("../backup.h5").finished and Path("runs/out.h5").read_bytes() == before


@pytest.mark.slow
@each_method(default="evolve")
def test_dropped_vectors_leave_a_finished_run_that_can_still_be_extended(method):
    parameters = tiny(method, run_params__keep_vectors=False, krylov_params__refits=0)
    simulate(parameters)
    assert sorted(os.listdir()) == ["out.h5"]
    assert command_line(parameters, *AT_ONCE) == 0
    longer = changed(parameters, {"krylov_params.N_steps": 14})
    simulate(longer)
    assert_same("out.h5", straight(longer))


def scan(**more):
    block = {"recursive_keys": ["model_params.Jz"], "value_lists": [[0.5, 1.0, 1.5]]}
    return tiny("compress", L=6, N=4, sequential=block, **more)


@pytest.fixture(scope="module")
def straight_scan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scan")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert command_line(scan(log_params={"to_stdout": None, "to_file": None})) == 0
    return folder


@pytest.mark.xdist_group("scan")
@pytest.mark.parametrize("how", ["again", slow("flag"), slow("tenpy")])
def test_sequential_runs_continue(how, straight_scan):
    first = scan(directory="runs")
    first["sequential"]["value_lists"] = [[0.5]]
    assert command_line(first) == 0 and command_line(scan(directory="runs"), *AT_ONCE) == 75
    assert not load("runs/out_Jz_1.0.h5").finished
    if how == "again":
        assert command_line(scan(directory="runs")) == 0
    elif how == "flag":
        assert main(["--resume", "runs/out_Jz_1.0.h5", "-o", "run_params.max_hours", "None"]) == 0
    else:
        update = {"run_params.max_hours": None}
        tenpy.resume_from_checkpoint(filename="runs/out_Jz_1.0.h5", update_sim_params=update)
    for name in ("out_Jz_0.5.h5", "out_Jz_1.0.h5", "out_Jz_1.5.h5"):
        assert_same(f"runs/{name}", straight_scan / name)
    assert len(list(Path("runs").glob("*.h5"))) == 3


def test_overwriting_does_not_destroy_what_is_asked_for():
    parameters = tiny("compress", N=2, operator={"opname": "Sp", "l": [1, 2]}, overwrite_output=True)
    simulate(parameters)
    files = vector_files()
    assert command_line(parameters, "-o", "operator.l", "2") == 2
    assert command_line(parameters, "-o", "krylov_params.trunc_params.chi_max", "6") == 0
    assert vector_files() == files
    alike = {"recursive_keys": ["model_params.Jz"], "value_lists": [[0.51, 0.52]], "format_strs": ["{0:.1f}"]}
    assert command_line(parameters | {"sequential": alike}) == 2
    assert hdf5_io.load("out_0.5.h5")["simulation_parameters"]["model_params"]["Jz"] == 0.51


@pytest.mark.slow
@pytest.mark.parametrize("method", ["evolve", slow("compress")])
def test_a_check_that_has_lost_a_vector_it_can_spare_still_meets_a_new_cross_operator(method):
    """An earlier stage has more steps than a check needs."""
    operator = {"opname": "Sp", "l": 2, "cross": {"mps_idx": [1]}}
    parameters = truncated(method, operator=operator, run_params__grow=True)
    simulate(changed(parameters, {"krylov_params.trunc_params.chi_max": 8}))
    parameters = changed(parameters, {"krylov_params.trunc_params.chi_max": 12})
    check = entry_from_stored(simulate(parameters)["spectra"][0]).contributions[0].check
    Path("out.vectors", check.cycles[0].vectors[-1]).unlink()
    (spectrum,) = spectra(changed(parameters, {"operator.cross.mps_idx": [1, 3]}))
    assert all(0 < spectrum.green_error(1 + 0.2j, cross) < 1 for cross in (0, 1))
