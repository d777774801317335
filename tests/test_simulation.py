"""TeNPy's own options work in a ``LanczosSimulation``, also when it is stopped and resumed."""

import os
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import tenpy
from dense import Exact, Spins
from jobs import AT_ONCE, assert_poles, assert_ring_of_8, command_line, job, ring_of_8, simulate
from marks import combinations, slow
from tenpy.tools import hdf5_io

from tenpy_lanczos import load

MEASUREMENT = "tenpy.simulations.measurement"


def chain(**more):
    settings = {"L": 4, "N": 4, "operator": {"opname": "Sz", "mps_idx": 0}, "model_class": "SpinChain"}
    return job("heisenberg_open", **settings | more)


def assert_chain(name="out.h5"):
    s = Spins(4)
    assert_poles(load(name).spectra[0], *Exact(s.chain(), s.sector(0)).poles(s.z[0]))


def in_pieces(parameters):
    statuses = [command_line(parameters, *AT_ONCE)]
    while statuses[-1] == 75 and len(statuses) < 100:
        statuses.append(command_line(parameters, *AT_ONCE))
    assert statuses[-1] == 0 and len(statuses) > 3


@pytest.mark.parametrize(
    ("storage", "threads"),
    combinations(["Hdf5Storage", "PickleStorage"], [False, True], default=[("PickleStorage", True)]),
)
def test_dmrg_resumes_with_its_environments_on_disk(storage, threads):
    cache_params = {"storage_class": storage, "use_threading": threads}
    parameters = chain(cache_threshold_chi=0, cache_params=cache_params)
    assert command_line(parameters, *AT_ONCE) == 75 and command_line(parameters) == 0
    assert_chain()


EVERY_MEASUREMENT = [
    [MEASUREMENT, "m_bond_energies"],
    [MEASUREMENT, "m_energy_MPO"],
    [MEASUREMENT, "m_simulation_parameter", {"recursive_key": "model_params.L"}],
    [MEASUREMENT, "m_onsite_expectation_value", {"opname": "Sz"}],
    ["psi_method", "wrap correlation_function", {"results_key": "zz", "ops1": "Sz", "ops2": "Sz"}],
    ["simulation_method", "wrap walltime"],
]


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [
        {"measure_at_algorithm_checkpoints": True, "connect_measurements": EVERY_MEASUREMENT},
        slow({"measure_at_algorithm_checkpoints": True, "measure_initial": False, "save_stats": False}),
        slow({"measure_at_algorithm_checkpoints": True, "group_sites": 2, "L": 8}),
        slow({"canonicalize_before_measurement": True, "save_resume_data": False}),
        slow({"use_default_measurements": False, "connect_algorithm_checkpoint": [["builtins", "id"]]}),
    ],
)
def test_stops_change_no_measurement(more):
    parameters = chain(krylov_params__check=False, **more)
    in_pieces(parameters)
    assert command_line(parameters, "-o", "krylov_params.N_steps", "5") == 0
    straight = simulate(parameters | {"output_filename": "straight.h5"}).get("measurements", {})
    resumed = hdf5_io.load("out.h5").get("measurements", {})
    assert resumed.keys() == straight.keys()
    for key in straight.keys() - {"walltime"}:
        for ours, theirs in zip(resumed[key], straight[key], strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-10, err_msg=key)


def test_a_saved_state_can_be_measured_at_checkpoints():
    simulate(chain(output_filename="first.h5"))
    results = simulate(chain(ground_state_filename="first.h5", measure_at_algorithm_checkpoints=True))
    assert len(results["measurements"]["entropy"]) == 1
    assert_chain()


@pytest.mark.parametrize("key", ["output_filename", "save_psi", "connect_measurements", "algorithm_class"])
def test_null_takes_the_default(key):
    parameters = chain(output_filename_params={"prefix": "chain", "parts": {"model_params.L": "L_{0:d}"}})
    del parameters["output_filename"]
    assert command_line(parameters | {key: None}) == 0 and "psi" in hdf5_io.load("chain_L_4.h5")
    assert_chain("chain_L_4.h5")


@pytest.mark.parametrize(
    ("params", "unused"),
    [
        ({"diag_method": "lanczos"}, []),
        ({"max_sweeps": 0}, []),
        ({"mixer": False, "P_tol_to_trunc": None}, []),
        ({"diag_method": "lanczos", "max_sweps": 5}, ["max_sweps"]),
    ],
)
def test_only_the_users_own_options_are_called_unused(params, unused):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        simulate(chain(algorithm_params=params))
    messages = " ".join(str(warning.message) for warning in said if "unused" in str(warning.message))
    assert re.findall(r"'(\w+)'", messages) == unused


def test_the_memory_estimate_sees_a_complex_operator_in_any_place(capsys):
    real = [{"opname": "Sz", "mps_idx": i} for i in range(3)]
    twisted, said = {"opname": "Sz", "coefficients": [1, "1j", 0, 0]}, []
    for blocks in ([twisted, *real[:2]], [*real[:2], twisted], real):
        assert command_line(chain(N=1000, operator=blocks), "--RAM") == 0
        said.append(capsys.readouterr().out)
    assert said[0] == said[1] != said[2]


def test_the_screen_gets_sweeps_stages_and_the_table_and_the_log_gets_all(capsys):
    assert command_line(chain()) == 0
    hint, *lines = capsys.readouterr().out.split("\n\n")[0].splitlines()
    assert "SU2" in hint
    assert sum(line.startswith("DMRG sweep") for line in lines) == load("out.h5").sweeps
    assert all(line.startswith(("DMRG sweep", "Search", "Lanczos")) for line in lines)
    assert all(text in Path("out.log").read_text() for text in ("Running sweep", "DMRG sweep 1", "Sum rule"))


@pytest.mark.parametrize(("level", "sweeps"), [("INFO", 1), ("ERROR", 0)])
def test_log_params_rule_the_screen(level, sweeps, capsys):
    assert command_line(chain(log_params={"to_stdout": level})) == 0
    said = capsys.readouterr().out
    assert said.count("DMRG sweep 1:") == min(said.count("Running sweep"), 1) == sweeps
    assert said.count("Sum rule") == 1


def test_grouped_sites_give_the_same_poles():
    simulate(ring_of_8(group_sites=2))
    assert_ring_of_8()


def test_a_sequence_runs_without_an_output():
    parameters = ring_of_8()
    del parameters["output_filename"]
    block = {"recursive_keys": ["model_params.L"], "value_lists": [[6, 8]]}
    kwargs = {"setup_logging": False}
    results = tenpy.run_seq_simulations(
        block, "LanczosSimulation", kwargs, collect_results_in_memory=True, **parameters
    )
    assert results[1]["spectra"][0]["omega"][0] == pytest.approx(0.52267434509259) and os.listdir() == []
