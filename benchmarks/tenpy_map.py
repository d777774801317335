"""<O_j^dag(t) O_c> in an open system, from a site c in its middle, by TeNPy's time evolution.

    python tenpy_map.py JOB.json OUT.npz

The job names the model, the initial state, the operator, the temperature, the engine with its options, the
bond dimension and the final time. A job with a number of sweeps makes its first state in a hurry. The output
holds the times, C[t, j], the position of each site from c, and the CPU seconds that the process had used at
each time. The steps are those of TeNPy's SpectralSimulation. At a temperature, the ancillas of a purification
are evolved backward.
"""

import json
import sys
import time
import warnings

import numpy as np
import tenpy
from tenpy.algorithms.purification import PurificationTEBD


def ground_state(model: tenpy.Model, limits: dict, job: dict) -> tuple[float, tenpy.MPS]:
    psi = tenpy.MPS.from_lat_product_state(model.lat, job["product_state"])
    options = {"max_E_err": 1e-7, "max_S_err": 1e-3, "mixer": model.lat.dim > 1}
    if sweeps := job["sweeps"]:
        options |= dict.fromkeys(("min_sweeps", "max_sweeps"), sweeps - 1)  # TeNPy makes one more.
        options |= {"chi_list": {0: 16, sweeps // 4: 32, sweeps - 2: job["chi"]}, "max_N_for_ED": 0}
        options |= {"lanczos_params": {"N_max": 6}, "mixer_params": {"disable_after": sweeps - 2}}
    return tenpy.TwoSiteDMRGEngine(psi, model, limits | options).run()


def purification(model: tenpy.Model, limits: dict, job: dict) -> tuple[float, tenpy.MPS]:
    psi = tenpy.PurificationMPS.from_infiniteT(model.lat.mps_sites(), unit_cell_width=model.lat.N_sites)
    half = 0.5 / job["temperature"]
    options = {"dt": half / job["sweeps"] if job["sweeps"] else 0.05, "order": 2}
    PurificationTEBD(psi, model, limits | options).run_imaginary(half)
    psi.canonical_form()
    return 0.0, psi


def main(job: dict, output: str) -> None:
    model = getattr(tenpy, job["model_class"])(job["model_params"])

    def limits() -> dict:
        return {"trunc_params": {"chi_max": job["chi"], "svd_min": 1e-8}, "max_trunc_err": None}

    options = limits() | job["options"]
    if job["temperature"]:
        energy, start = purification(model, limits(), job)
        engine_class, options = PurificationTEBD, options | {"disentangle": "backwards"}
    else:
        energy, start = ground_state(model, limits(), job)
        engine_class = getattr(tenpy, job["engine"])
    psi, middle, name = start.copy(), start.L // 2, job["opname"]
    if name == "Sz":
        psi.apply_local_op(middle, 2 * psi.sites[middle].Sz, unitary=True)
        psi.norm = 0.5
    else:
        psi.apply_local_op(middle, name)
    adjoint, engine, rows = psi.sites[middle].get_hc_op_name(name), engine_class(psi, model, options), []
    norm = psi.norm
    while True:
        t, psi.norm = float(np.real(engine.evolved_time)), norm
        C = np.exp(1j * energy * t) * tenpy.MPSEnvironment(start, psi).expectation_value(adjoint)
        rows.append((t, C, time.process_time()))
        if t >= job["time"] - 1e-9:
            break
        engine.run()
    positions = model.lat.position(model.lat.order)
    columns = dict(zip(("t", "C", "cpu"), zip(*rows, strict=True), strict=True))
    np.savez(output, r=positions - positions[middle], **columns)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with open(sys.argv[1]) as file:
        main(json.load(file), sys.argv[2])
