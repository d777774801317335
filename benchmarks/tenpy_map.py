"""<Sz_j(t) Sz_c> on an open spin chain, from its middle site c, by TeNPy's time evolution.

    python tenpy_map.py JOB.json OUT.npz

The job names the model, the temperature, the engine with its options, the bond dimension and the final time.
The output holds the times, C[t, j], and the CPU seconds that the process had used at each time. The steps are
those of TeNPy's SpectralSimulation. At a temperature, the ancillas of a purification are evolved backward.
"""

import json
import sys
import time
import warnings

import numpy as np
import tenpy
from tenpy.algorithms.purification import PurificationTEBD


def ground_state(model: tenpy.Model, limits: dict) -> tuple[float, tenpy.MPS]:
    psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    return tenpy.TwoSiteDMRGEngine(psi, model, limits | {"max_E_err": 1e-7, "max_S_err": 1e-3}).run()


def purification(model: tenpy.Model, limits: dict, temperature: float) -> tuple[float, tenpy.MPS]:
    psi = tenpy.PurificationMPS.from_infiniteT(model.lat.mps_sites(), unit_cell_width=model.lat.N_sites)
    PurificationTEBD(psi, model, limits | {"dt": 0.05, "order": 2}).run_imaginary(0.5 / temperature)
    psi.canonical_form()
    return 0.0, psi


def main(job: dict, output: str) -> None:
    model = getattr(tenpy, job["model_class"])(job["model_params"])

    def limits() -> dict:
        return {"trunc_params": {"chi_max": job["chi"], "svd_min": 1e-8}, "max_trunc_err": None}

    options = limits() | job["options"]
    if job["temperature"]:
        energy, start = purification(model, limits(), job["temperature"])
        engine_class, options = PurificationTEBD, options | {"disentangle": "backwards"}
    else:
        energy, start = ground_state(model, limits())
        engine_class = getattr(tenpy, job["engine"])
    psi = start.copy()
    middle = psi.L // 2
    psi.apply_local_op(middle, 2 * psi.sites[middle].Sz, unitary=True)
    engine, rows = engine_class(psi, model, options), []
    while True:
        t = float(np.real(engine.evolved_time))
        C = np.exp(1j * energy * t) * tenpy.MPSEnvironment(start, psi).expectation_value("Sz") / 2
        rows.append((t, C, time.process_time()))
        if t >= job["time"] - 1e-9:
            break
        engine.run()
    np.savez(output, **dict(zip(("t", "C", "cpu"), zip(*rows, strict=True), strict=True)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with open(sys.argv[1]) as file:
        main(json.load(file), sys.argv[2])
