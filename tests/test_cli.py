"""The command runs parameter files as people write them, and says what is wrong with bad ones."""

import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tenpy
from jobs import (
    COMMAND,
    assert_ring_of_8,
    changed,
    command_line,
    job,
    ring_of_8,
    start,
    write,
)
from marks import slow
from tenpy.tools import hdf5_io

from tenpy_lanczos.cli import main

MEASUREMENTS = "tenpy.simulations.measurement"
CLEAN = """\
model_class: SpinModel
model_params: {lattice: Chain, L: 8, S: 0.5, conserve: Sz, bc_MPS: finite, bc_x: periodic, order: folded}
initial_state_params: {method: lat_product_state, product_state: [[up], [down]]}
algorithm_params:
  trunc_params: {chi_max: 100, svd_min: 1.0e-10}
output_filename: out.h5
operator: {opname: Sp, k: pi}
krylov_params: {N_steps: 10}
"""


def test_the_output_has_the_promised_keys(capsys):
    operators = [{"opname": "Sz", "lat_idx": [0, 0]}, {"opname": "Sp", "l": [4, 2, 4]}]
    assert command_line(changed(ring_of_8(operator=operators), {"krylov_params.N_steps": 16})) == 0
    results = hdf5_io.load("out.h5")
    assert (
        results["finished_run"] and results["format_version"] == 4 and isinstance(results["psi"], tenpy.MPS)
    )
    assert [entry["k"] for entry in results["spectra"]] == [None, np.pi, np.pi / 2, np.pi]
    keys = {"omega", "weight", "residual", "ritz_omega", "ritz_weight", "ritz_residual", "total_weight"}
    assert all(
        type(entry) is dict and keys | {"first_moment"} <= entry.keys() for entry in results["spectra"]
    )
    said = capsys.readouterr()
    assert "energy variance" in said.out and "0.5226743451" in said.out and "\r" not in said.out + said.err
    assert "unused" not in said.out and "WARNING" not in said.out


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (
            CLEAN.replace("1.0e-10", "1e-10").replace("100", "1.0e2").replace("N_steps: 10", "N_steps: 1e1"),
            "utf-8",
        ),
        (
            CLEAN.replace("100", "None").replace("Sp, k: pi", "S+, k: 4*Pi/4") + "spectrum_params:\n",
            "utf-8-sig",
        ),
        slow(CLEAN.replace("k: pi", "k: 2π/2").replace("\n", "\r\n"), "utf-16"),
        slow("# Wöllert’s file\n" + CLEAN + "simulation_class: GroundStateSearch\n", "cp1252"),
    ],
)
def test_look_alikes_give_the_clean_result(text, encoding):
    Path("mön fichier.yml").write_bytes(text.encode(encoding))
    assert main(["mön fichier.yml", "-o", "directory", "é a/b"]) == 0
    assert_ring_of_8("é a/b/out.h5")


def test_an_existing_ground_state_file_runs_once_an_operator_is_added():
    Path("old.yml").write_text(
        CLEAN[: CLEAN.index("algorithm_params")]
        + """\
algorithm_class: SingleSiteDMRGEngine
algorithm_params:
  chi_list: {0: 8, 3: !py_eval "2**5"}
  max_E_err: 1e-12
directory: runs/deep
output_filename_params: {prefix: ring, parts: {model_params.L: 'L{0:d}'}}
log_params: {to_stdout: WARN, to_file: DEBUG}
connect_measurements: [[tenpy.simulations.measurement, m_onsite_expectation_value, {opname: Sz}]]
job_config: {jobname: ring, requirements_slurm: {time: '0-01:00:00'}}
random_seed: 3
"""
    )
    Path("new.yml").write_text("operator: {opname: Sp, k: pi}\n")
    assert main(["old.yml", "new.yml"]) == 0
    assert_ring_of_8("runs/deep/ring_L8.h5")
    results = hdf5_io.load("runs/deep/ring_L8.h5")
    assert results["measurements"]["<Sz>"].shape == (2, 8) and results["spectra"][0]["chi_max"] == 32
    assert "unused" not in Path("runs/deep/ring_L8.log").read_text()


def tenpy_run(*flags):
    runner = [Path(sys.executable).with_name("tenpy-run"), "-i", "tenpy_lanczos", "-c", "LanczosSimulation"]
    Path("job.yml").write_text(CLEAN.replace("1.0e-10", "1e-10"))
    return subprocess.run([*runner, "job.yml", *flags], capture_output=True, text=True).stdout


def test_the_tenpy_run_command_runs_the_simulation():
    tenpy_run()
    assert_ring_of_8()


@pytest.mark.slow
def test_the_tenpy_run_command_estimates_the_disk_space():
    assert "Disk" in tenpy_run("--RAM")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"krylov_params.N_step": 5}, "krylov_params.N_step .*N_steps"),
        ({"krylov_params.trunc_params.chimax": 5}, "trunc_params.chimax .*chi_max"),
        ({"spectrum_param": {}}, "spectrum_param .*spectrum_params"),
        ({"N_steps": 5}, "N_steps .*krylov_params"),
        ({"krylov_params.method": "tangant"}, "krylov_params.method .*tangent"),
        ({"krylov_params.N_steps": -3}, "krylov_params.N_steps"),
        ({"krylov_params.N_steps": 10**9}, "krylov_params.N_steps .*10000"),
        ({"krylov_params.N_steps": 2.5}, "krylov_params.N_steps"),
        ({"krylov_params": [1]}, "krylov_params .*block"),
        ({"spectrum_params.weight_cut": float("nan")}, "spectrum_params.weight_cut"),
        ({"algorithm_params.trunc_params.chi_max": -1}, "algorithm_params.trunc_params.chi_max"),
        ({"algorithm_params.chi_list": {0: 10**9}}, "algorithm_params.chi_list"),
        ({"algorithm_class": "TEBDEngine"}, "algorithm_class"),
        ({"model_params.L": -8}, "model_params.L"),
        ({"model_params.L": 10**7}, "model_params.L"),
        ({"model_params.L": 7, "operator.k": 0}, "initial_state_params"),
        ({"model_params.Jz": "strong"}, "model_params"),
        ({"model_params.hz": "0.5j"}, "not Hermitian"),
        ({"model_params.bc_MPS": "segment"}, "bc_MPS .*finite"),
        ({"model_class": "SpinModle"}, "model_class.*SpinModel"),
        ({"model_class": "SpinChain"}, "bc_x.*SpinModel"),
        ({"model_class": "XXZChain", "model_params": {"L": 8, "bc_x": "periodic"}}, "bc_x.*SpinModel"),
        ({"initial_state_params": None}, "initial_state_params is missing"),
        ({"operator": None}, "operator is missing"),
        ({"operator.opname": "Sx"}, "operator.opname.*conserve"),
        ({"operator.l": 4}, "exactly one of"),
        ({"operator.k": 1.0}, r"operator.k .*0\.785398.*1\.570796"),
        ({"operator.k": "__import__('os')"}, "operator.k.*not a momentum"),
        ({"operator": {"opname": "Sp", "coefficients": [1, 2]}}, "operator.coefficients .*8 sites"),
        ({"operator": {"opname": "Sp", "lat_idx": [8, 0]}}, "operator.lat_idx"),
        ({"operator": {"opname": "Sp", "mps_idx": 8}}, "operator.mps_idx"),
        ({"operator": {"terms": [{"ops": "Sp"}, {"ops": "Sm"}], "l": 1}}, "different amounts"),
        ({"operator.cross": {"opname": "Sq", "l": 1}}, "operator.cross.opname"),
        ({"output_filename": "out.txt"}, r"output_filename.*\.h5"),
        ({"output_filename": "absent/out.h5"}, "output_filename.*does not exist"),
        ({"output_filename": None}, "output_filename is missing"),
        ({"directory": "job.yml/below"}, "directory"),
        ({"algorithm_params.mixer": "Densitymatrix"}, "algorithm_params"),
        ({"algorithm_params.diag_method": "lanzos"}, "algorithm_params.*lanzos"),
        ({"model_params.Jz": "1/2"}, "model_params.Jz"),
        ({"model_params.bc_x": "PBC"}, "model_params.bc_x.*periodic"),
        ({"post_processing": [["absent", "f"]]}, "post_processing"),
        ({"simulation_class_kwargs": {"foo": 1}}, "simulation_class_kwargs"),
        ({"connect_measurements": [[MEASUREMENTS, "m_onsite_expectation_value", {"opname": "Sx"}]]}, "Sx"),
        ({"sequential": {"recursive_keys": ["operator.opname"], "value_lists": [["Sp", "Sx"]]}}, "Sx"),
        ({"log_params": {"to_stdout": "LOUD"}}, "log_params"),
        ({"connect_measurements": [["absent", "m_absent"]]}, "connect_measurements"),
        ({"sequential": {"recursive_keys": ["krylov_params.N_steps"], "value_lists": [[4, 0]]}}, "N_steps"),
    ],
)
def test_bad_input_is_refused_before_dmrg(change, said, capsys):
    assert command_line(changed(ring_of_8(), change)) == 2
    out, err = capsys.readouterr()
    assert re.search(said, err) and err.count("\n") == 1 and "sweep" not in out and "Traceback" not in out
    assert not list(Path().glob("*.h5*"))


def test_a_real_process_exits_2_without_a_traceback():
    Path("job.yml").write_text(CLEAN + "operator: {opname: Sz, k: pi}\n")
    assert start(["job.yml"]).wait() == 2
    assert re.fullmatch("error: job.yml, line 9: found duplicate key .operator.*\n", Path("said").read_text())


@pytest.mark.slow
def test_a_terminal_gets_a_bar_and_the_table():
    ours, theirs = pty.openpty()
    environment = os.environ | {"TQDM_NCOLS": "100", "TQDM_NROWS": "30"}
    process = subprocess.Popen([*COMMAND, write(ring_of_8())], stdout=theirs, stderr=theirs, env=environment)
    os.close(theirs)
    said = b""
    with pytest.raises(OSError):
        while chunk := os.read(ours, 4096):
            said += chunk
        raise OSError
    assert process.wait() == 0
    assert b"remaining" in said and said.count(b"0.5226743451") == 1 and b"INFO" not in said


def test_ram_estimates_grow_with_the_job_and_write_nothing(method, capsys):
    def estimate(**more):
        assert command_line(job(L=32, method=method, **more), "--RAM") == 0
        said = capsys.readouterr().out
        return np.array(
            [float(re.search(pattern, said)[1]) for pattern in (r"= *(\S+) MB", r"Disk: (\S+) MB")]
        )

    (memory, disk), longer, larger = (
        estimate(chi=256, N=50),
        estimate(chi=256, N=200),
        estimate(chi=512, N=50),
    )
    assert longer[0] < 1.2 * memory < larger[0] and longer[1] > 2.5 * disk and os.listdir() == ["job.yml"]
