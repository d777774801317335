"""``compute`` and ``compute_spectrum`` take a model from a script, and need no files."""

import gc
import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
import tenpy
from dense import Exact, Spins
from jobs import REFERENCE, assert_poles, command_line, tiny
from marks import each_method, slow
from tenpy.tools import hdf5_io

from tenpy_lanczos import InputError, RunStopped, compute, compute_spectrum, load
from tenpy_lanczos.cli import main
from tenpy_lanczos.run.stand_ins import name_of_model
from tenpy_lanczos.states.ground.dmrg_state import DmrgState
from tenpy_lanczos.storage.vectors import MemoryStore
from tenpy_lanczos.tensors.mpo_site import Channels, MpoSite

pytestmark = pytest.mark.xdist_group("ring")

NEEL = {"method": "lat_product_state", "product_state": [["up"], ["down"]]}
LOCAL = {"opname": "Sz", "mps_idx": 0}


def chain(L=4, **more):
    return tenpy.SpinChain({"L": L, "conserve": "Sz"} | more)


def small(model=None, operator=LOCAL, **blocks):
    usual = {"initial_state_params": NEEL, "krylov_params": {"method": "tangent", "N_steps": 6}}
    return compute(model or chain(), operator, **usual | blocks)


def assert_chain(output, L=4):
    s = Spins(L)
    exact = Exact(s.chain(), s.sector(0))
    assert output.finished and output.energy == pytest.approx(exact.energy)
    assert_poles(output.spectra[0], *exact.poles(s.z[0]))


@each_method(default="tangent")
def test_one_call_needs_no_files_and_leaves_the_state_alone(ring, method):
    before = ring[1].copy()
    found = compute_spectrum(*ring, {"opname": "Sz", "k": np.pi / 2}, krylov_params={"method": method})
    case = REFERENCE["heisenberg_periodic_L12_Sz_wave3"]
    assert_poles(found, case["omega"], case["weight"])
    assert os.listdir() == [] and before.overlap(ring[1]) == pytest.approx(1)
    assert ring[0].H_MPO.expectation_value(found.pole_state(0)) == pytest.approx(case["E0"] + found.omega[0])


def test_bad_calls_raise_and_doubtful_results_warn(ring):
    with pytest.raises(InputError, match="once for each"):
        compute_spectrum(*ring, {"opname": "Sz", "k": "all"})
    with pytest.raises(InputError, match="sites of this model"):
        compute_spectrum(tenpy.SpinChain({"L": 6}), ring[1], {"opname": "Sz", "k": "pi"})
    with pytest.warns(UserWarning, match=r"A\|0> = 0"):
        compute_spectrum(*ring, {"opname": "Sz", "k": 0})


@pytest.mark.parametrize("workers", [1, 2])
def test_compute_runs_dmrg_and_keeps_the_vectors_in_memory(workers):
    model = chain()
    output = pickle.loads(pickle.dumps(small(model, run_params={"workers": workers})))
    assert_chain(output)
    (spectrum,) = output.spectra
    assert model.H_MPO.expectation_value(spectrum.pole_state(0)) == pytest.approx(
        output.energy + spectrum.omega[0]
    )
    assert spectrum.vector(1).L == 4 and os.listdir() == []


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "more",
    [
        {"method": "evolve", "operator": {"opname": "Sz", "l": "all", "origin": "center"}},
        slow({"method": "tangent", "ground_state_params": {"temperature": 0.1, "thermal": "sum"}}),
        slow({"method": "evolve", "ground_state_params": {"temperature": 1.0, "thermal": "purification"}}),
        slow({"method": "compress", "krylov_params__symmetry": "SU2"}),
    ],
)
def test_compute_gives_the_numbers_of_the_command(more):
    parameters = tiny(L=6, N=5, **more)
    assert command_line(parameters) == 0
    blocks = {key: value for key, value in parameters.items() if not key.startswith(("model", "output"))}
    ours, theirs = compute(tenpy.SpinModel(parameters["model_params"]), **blocks), load("out.h5")
    assert (ours.energy, ours.sweeps, ours.charges) == (theirs.energy, theirs.sweeps, theirs.charges)
    omega = np.linspace(0, 3, 20)
    for a, b in zip(ours.spectra, theirs.spectra, strict=True):
        np.testing.assert_allclose(a.broadened(omega, 0.2), b.broadened(omega, 0.2), atol=1e-10)
        np.testing.assert_allclose(a.broadened_error(omega, 0.2), b.broadened_error(omega, 0.2), atol=1e-10)


@pytest.mark.filterwarnings("ignore:At eta")
def test_a_purification_needs_no_state():
    output = compute(
        chain(), LOCAL, ground_state_params={"temperature": np.inf}, krylov_params={"N_steps": 4}
    )
    assert output.spectra[0].total_weight == pytest.approx(0.25) and output.energy == pytest.approx(0)


def test_compute_takes_the_mean_over_a_doublet_and_compute_spectrum_does_not():
    model = chain(3)
    psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"], ["up"]])
    tenpy.TwoSiteDMRGEngine(psi, model, {"trunc_params": {"chi_max": 4}}).run()
    raising = {"opname": "Sp", "mps_idx": 0}
    assert compute(model, raising, psi).spectra[0].total_weight == pytest.approx(1 / 2)
    with pytest.warns(UserWarning, match="degenerate"):
        assert compute_spectrum(model, psi, raising).total_weight == pytest.approx(1 / 6)


def state_of_the_process():
    loggers = logging.getLogger(), tenpy.Simulation.logger, logging.getLogger("tenpy_lanczos.report.log")
    return (
        [(logger.level, logger.handlers[:], logger.filters[:]) for logger in loggers],
        [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        os.getcwd(),
        pickle.dumps(np.random.get_state()),
    )


def test_compute_is_quiet_and_leaves_everything_as_it_was(capfd, caplog):
    model = chain(6)
    blocks = {
        "initial_state_params": NEEL
        | {"method": "randomized", "randomized_from_method": "lat_product_state"},
        "algorithm_params": {"trunc_params": {"chi_max": 8}},
        "krylov_params": {"method": "tangent", "N_steps": 20},
        "connect_measurements": [
            ["psi_method", "wrap expectation_value", {"ops": "Sz", "results_key": "Sz"}]
        ],
        "random_seed": 1,
        "group_sites": 2,
        "directory": "runs",
        "output_filename": "out.h5",
    }
    caplog.set_level(logging.DEBUG)
    caplog.clear()
    before = state_of_the_process(), deepcopy(blocks), name_of_model(model), dict(vars(model))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        assert_chain(compute(model, LOCAL, **blocks), L=6)
        gc.collect()
    assert (state_of_the_process(), blocks, name_of_model(model), vars(model)) == before
    assert not said and not caplog.records and capfd.readouterr() == ("", "")
    assert sorted(os.listdir("runs")) == ["out.h5", "out.vectors"]
    assert hdf5_io.load("runs/out.h5")["measurements"]["Sz"].shape == (2, 6)


def test_a_misspelled_option_of_dmrg_is_not_passed_over_in_silence():
    with pytest.warns(UserWarning, match="max_sweps"):
        small(algorithm_params={"max_sweps": 3})


def test_an_option_outside_its_block_is_sent_there_and_a_warning_names_its_momentum():
    for key, place in ("temperature", "ground_state_params"), ("eta", "krylov_params.converge"):
        with pytest.raises(InputError, match=f"into {place}"):
            small(**{key: 0.1})
    with pytest.warns(UserWarning, match="Sz k=0: The spectrum is empty"):
        small(operator={"opname": "Sz", "k": [0, "pi"]})


def test_progress_prints_the_sweeps_and_the_table(capsys):
    small(progress=True)
    said = capsys.readouterr().out
    assert "DMRG sweep 1" in said and "Sum rule" in said and os.listdir() == []


def test_compute_works_in_another_thread():
    with ThreadPoolExecutor() as pool:
        assert_chain(pool.submit(small, output_filename="out.h5").result())


@pytest.mark.parametrize("name", [None, "out.h5"])
def test_ctrl_c_ends_a_call_and_saves_what_can_be(name, request):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job ignores it.
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    timer = threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT])
    before = state_of_the_process()
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        small(algorithm_params={"min_sweeps": 10**4}, output_filename=name)
    assert state_of_the_process() == before and os.listdir() == ([name] if name else [])


def test_an_output_is_continued_by_the_same_call_and_opened_by_the_commands(capsys):
    with pytest.raises(RunStopped) as stopped:
        small(output_filename="out.h5", run_params={"max_hours": 0})
    assert stopped.value.progressed and load("out.h5").sweeps == 1
    assert main(["--resume", "out.h5"]) == 2 and "call compute again" in capsys.readouterr().err
    output = small(output_filename="out.h5")
    assert_chain(output)
    written = Path("out.h5").read_bytes()
    assert_chain(small(output_filename="out.h5"))
    assert Path("out.h5").read_bytes() == written and main(["show", "out.h5"]) == 0
    assert output.spectra[0].vector(1).overlap(load("out.h5").spectra[0].vector(1)) == pytest.approx(1)
    assert_chain(small(ground_state_filename="out.h5"))


def test_another_model_or_state_gets_another_output():
    model, names = chain(Jx=0.0, Jy=0.0), {"output_filename": "out.h5", "krylov_params": {"check": False}}
    states = [
        tenpy.MPS.from_lat_product_state(model.lat, s) for s in ([["up"], ["down"]], [["down"], ["up"]])
    ]
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        compute(model, LOCAL, states[0], **names)
        written = Path("out.h5").read_bytes()
        compute(model, LOCAL, states[1], **names)
        compute(chain(Jx=0.0, Jy=0.0, Jz=1 + 1e-9), LOCAL, states[0], **names)
        compute(model, LOCAL, states[1].copy(), **names)
    goes_to = [str(each.message)[-9:-1] for each in said if "holds another run" in str(each.message)]
    assert goes_to == ["out_1.h5", "out_2.h5", "out_1.h5"] and Path("out.h5").read_bytes() == written


def test_a_model_is_known_by_its_sites_and_its_lattice_too():
    stretched, renamed = chain(), chain()
    stretched.lat.basis = 2 * stretched.lat.basis
    renamed.lat.unit_cell[0].add_op("A", renamed.lat.unit_cell[0].Sz)
    models = chain(), chain(), stretched, renamed, chain(conserve="parity"), chain(Jz=1.001), chain(S=1)
    assert len(set(map(name_of_model, models))) == len(models) - 1


@pytest.mark.slow
def test_a_model_has_the_same_name_in_every_process():
    model = "tenpy.FermiHubbardModel({'lattice': 'Square', 'Lx': 3, 'Ly': 3, 'U': 4, 'V': 1})"
    script = f"import tenpy, tenpy_lanczos.run.stand_ins as s; print(s.name_of_model({model}))"
    environments = [os.environ | {"PYTHONHASHSEED": seed} for seed in "123"]
    assert (
        len({subprocess.check_output([sys.executable, "-c", script], env=env) for env in environments}) == 1
    )


def test_each_warning_comes_once_and_points_to_the_caller():
    with pytest.warns(UserWarning, match="without converging") as said:
        small(operator={"opname": "Sz", "mps_idx": [0, 1]}, algorithm_params={"max_sweeps": 0})
    texts = [str(each.message) for each in said]
    assert len(texts) == len(set(texts)) and {each.filename for each in said} == {__file__}


@pytest.mark.parametrize(
    ("blocks", "said"),
    [
        ({"initial_state_params": None}, "initial_state_params is missing"),
        ({"model_params": {"L": 6}}, "model_params has no meaning"),
        ({"sequential": {}}, "sequential has no meaning"),
        ({"algoritm_params": {}}, "Did you mean algorithm_params"),
        ({"temperature": 1.0}, "takes no temperature"),
        ({"model": "SpinChain"}, "Give a TeNPy model"),
        ({"model": chain(2, bc_MPS="infinite")}, "finite"),
        ({"psi": "out.h5"}, "Give an MPS"),
        (
            {"directory": "runs", "cache_threshold_chi": 0, "cache_params": {"storage_class": "No"}},
            "cache_params",
        ),
    ],
)
def test_bad_input_is_refused(blocks, said):
    before = state_of_the_process()
    with pytest.raises(InputError, match=said):
        small(**blocks)
    assert state_of_the_process() == before


def test_the_refusals_are_those_of_the_command(capsys):
    parameters = tiny("compress", L=4, operator={"opname": "Sq", "mps_idx": 0})
    assert command_line(parameters) == 2
    with pytest.raises(InputError) as refusal:
        small(operator=parameters["operator"])
    assert capsys.readouterr().err == f"error: {refusal.value}\n"


@each_method(default="evolve")
def test_a_loop_over_a_coupling_keeps_nothing(method):
    """States must go at once, since Python searches its old objects for cycles only rarely."""

    def count(*kinds):
        return sum(type(each) in kinds for each in gc.get_objects())

    def call(Jz):
        return weakref.ref(small(chain(Jz=Jz), krylov_params={"method": method, "N_steps": 20}).spectra[0])

    call(0.4)
    gc.collect()
    states, operators = count(tenpy.MPS, DmrgState, MemoryStore), count(MpoSite, Channels)
    gc.disable()
    try:
        assert [call(Jz)() for Jz in (0.5, 0.6)] == [None, None]
        assert count(tenpy.MPS, DmrgState, MemoryStore) <= states
    finally:
        gc.enable()
    gc.collect()
    assert count(MpoSite, Channels) <= operators
