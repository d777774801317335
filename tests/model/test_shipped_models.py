"""Every model of TeNPy can be stopped in DMRG and in the recursion, and then run to the end."""

import numpy as np
import pytest
from jobs import LOOSE, assert_same, changed, command_line
from tenpy.tools import hdf5_io

from tenpy_lanczos.cli import main

NEEL, HALF = ["up", "down"] * 2, ["full", "empty"] * 2
PLANE = {"Lx": 2, "Ly": 2, "bc_MPS": "finite"}
HOFSTADTER = PLANE | {"phi": [1, 2], "bc_y": "ladder"}
MODELS = {
    "AKLTChain": ({"L": 4}, ["up", "up", "0.0", "down"], "Sz"),
    "BoseHubbardChain": ({"L": 4, "n_max": 2}, [1] * 4, "B"),
    "BoseHubbardModel": ({"L": 4, "n_max": 2, "conserve": "parity"}, [1] * 4, "B"),
    "BosonicHaldaneModel": ({"Lx": 1, "Ly": 2, "mu": 0.3}, [1, 0] * 2, "B"),
    "ClockChain": ({"L": 4, "q": 3}, [0] * 4, "X"),
    "ClockModel": ({"L": 4, "q": 4, "conserve": None}, [0] * 4, "Z"),
    "DipolarBoseHubbardChain": ({"L": 4}, [1] * 4, "N"),
    "DipolarSpinChain": ({"L": 4}, ["0.0", "up", "down", "up"], "Sz"),
    "FermiHubbardChain": ({"L": 4, "U": 2}, NEEL, "Cu"),
    "FermiHubbardModel": ({"L": 4, "U": 2, "cons_Sz": "parity"}, NEEL, "Cu"),
    "FermiHubbardModel2": ({"L": 2, "U": 2}, ["full", "empty", "empty", "full"], "C"),
    "FermionChain": ({"L": 4}, HALF, "C"),
    "FermionModel": ({"L": 4, "conserve": "parity"}, HALF, "C"),
    "FermionicHaldaneModel": ({"Lx": 1, "Ly": 2, "mu": 0.3}, HALF, "C"),
    "HofstadterBosons": (HOFSTADTER | {"Nmax": 1}, [1, 0] * 2, "B"),
    "HofstadterFermions": (HOFSTADTER, HALF, "C"),
    "HubbardMixedXKSquare": (PLANE, ["full", "empty"] * 2 + ["empty", "full"] * 2, "C"),
    "MolecularModel": (
        {"one_body_tensor": (np.eye(3) - 1 + np.diag([0, 1, 2])).tolist()},
        ["full", 0, 0],
        "Cu",
    ),
    "PXPChain": ({"L": 4, "bc_x": "open", "conserve": None}, [0] * 4, "X"),
    "SpinChain": ({"L": 4, "S": 1.5}, NEEL, "Sp"),
    "SpinChainNNN": ({"L": 3, "Jzp": 0.3}, ["up_0 down_1"] * 3, "Sz0"),
    "SpinChainNNN2": ({"L": 4, "Jzp": 0.3}, NEEL, "Sp"),
    "SpinModel": ({"L": 4, "hy": 0.3}, NEEL, "Sx"),
    "SpinlessMixedXKSquare": (PLANE, ["full", "empty", "empty", "full"], "C"),
    "TFIChain": ({"L": 4}, ["up"] * 4, "Sigmax"),
    "TFIModel": ({"L": 4, "conserve": None}, ["up"] * 4, "Sigmax"),
    "ToricCode": (PLANE, ["up"] * 8, "Sigmaz"),
    "XXZChain": ({"L": 4}, NEEL, "Sp"),
    "XXZChain2": ({"L": 4}, NEEL, "Sp"),
    "tJChain": ({"L": 4}, ["up", "empty", "down", "empty"], "Cu"),
    "tJModel": ({"L": 4, "cons_Sz": None}, ["up", "empty", "down", "empty"], "Cu"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_resumed_run_ends_as_a_straight_one(name):
    model_params, state, opname = MODELS[name]
    parameters = {
        "model_class": name,
        "model_params": model_params,
        "initial_state_params": {"method": "mps_product_state", "product_state": state},
        "operator": {"opname": opname, "mps_idx": 0},
        "krylov_params": {"method": "compress", "N_steps": 4},
        "output_filename": "out.h5",
    }
    parameters = changed(parameters, {key.replace("__", "."): value for key, value in LOOSE.items()})
    assert command_line(parameters | {"output_filename": "straight.h5"}) == 0
    assert command_line(parameters, "-o", "run_params.max_hours", "1e-9") == 75
    assert command_line(parameters, "-o", "krylov_params.N_steps", "2") == 0
    assert main(["--resume", "out.h5", "-o", "krylov_params.N_steps", "4"]) == 0
    assert_same("out.h5", "straight.h5")
    hdf5_io.load("out.h5")["psi"].test_sanity()
