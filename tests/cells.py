"""Small runs of infinite systems."""

import warnings

import tenpy

import tenpy_lanczos

NEEL = ["up", "down"]


def spins(**params):
    return tenpy.SpinModel({"lattice": "Chain", "L": 2, "bc_MPS": "infinite", "conserve": "Sz"} | params)


def start(states):
    return {"method": "lat_product_state", "product_state": [[each] for each in states]}


def sized(chi=12, steps=4, **more):
    return {"N_steps": steps, "trunc_params": {"chi_max": chi}, **more}


def run(model, operator, states=NEEL, **blocks):
    """Run with a small size unless ``krylov_params`` says otherwise. The warnings are left to the spectra."""
    blocks = {"krylov_params": sized()} | ({"initial_state_params": start(states)} if states else {}) | blocks
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return tenpy_lanczos.compute(model, operator, **blocks)


def parameters(**more):
    """The parameter file of a gapped chain, which is cheap."""
    return {
        "model_class": "SpinModel",
        "model_params": {"lattice": "Chain", "L": 2, "bc_MPS": "infinite", "conserve": "Sz", "Jz": 4.0},
        "initial_state_params": start(NEEL),
        "operator": {"opname": "Sp", "k": [0, 1, 2, 3]},
        "krylov_params": sized(8, 3),
        "output_filename": "out.h5",
    } | more
