"""<Sz(t) Sz> in the middle of an open XXZ chain, by TeNPy's SpectralSimulation with TEBD of fourth order.

python tenpy_evolution.py L JZ CHI TIME

It uses the optimized Trotter splitting, because the plain one has an error of over 1% by t = 100.
"""

import json
import sys
import warnings

import numpy as np
import tenpy


def main(L: int, Jz: float, chi: int, end: float) -> None:
    quiet, cut = {"setup_logging": False}, {"chi_max": chi, "svd_min": 1e-8}
    ground = tenpy.run_simulation(
        "GroundStateSearch",
        quiet,
        model_class="SpinChain",
        model_params={"L": L, "Jz": Jz, "conserve": "Sz", "bc_MPS": "finite"},
        initial_state_params={"method": "lat_product_state", "product_state": [["up"], ["down"]]},
        algorithm_params={"trunc_params": dict(cut), "max_trunc_err": None, "max_E_err": 1e-7},
    )
    results = tenpy.run_simulation(
        "SpectralSimulation",
        quiet | {"ground_state_data": ground},
        algorithm_class="TEBDEngine",
        algorithm_params={
            "order": "4_opt",
            "dt": 0.5,
            "N_steps": 1,
            "trunc_params": cut,
            "max_trunc_err": None,
        },
        final_time=end,
        operator_t0={"opname": "Sz", "mps_idx": L // 2},
        operator_t="Sz",
    )
    measured = results["measurements"]
    C = np.asarray(measured["correlation_function_t_Sz_Sz"])[:, L // 2]
    print(
        json.dumps({"t": list(map(float, measured["evolved_time"])), "C": [C.real.tolist(), C.imag.tolist()]})
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4]))
