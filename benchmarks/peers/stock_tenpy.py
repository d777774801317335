"""S+(pi) of the open chain from TeNPy's public calls alone, with no residuals and no checkpoints.

python stock_tenpy.py L CHI STEPS
"""

import sys
import warnings

import numpy as np
import tenpy
from report import report


def main(L: int, chi: int, steps: int) -> None:
    cut = {"chi_max": chi, "svd_min": 1e-12}
    model = tenpy.SpinModel({"lattice": "Chain", "L": L, "conserve": "Sz", "bc_MPS": "finite"})
    H, ground = model.H_MPO, tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    schedule = {"min_sweeps": 6, "max_sweeps": 8, "mixer": True, "mixer_params": {"disable_after": 3}}
    tenpy.TwoSiteDMRGEngine(
        ground, model, {**schedule, "max_trunc_err": None, "trunc_params": dict(cut)}
    ).run()
    ground.canonical_form()

    def split_norm(state: tenpy.MPS) -> float:
        norm, state.norm = state.norm, 1.0
        state.gauge_total_charge()
        return norm

    sine = np.sqrt(2 / (L + 1)) * np.sin(np.arange(1, L + 1) * np.pi * L / (L + 1))
    krylov = [ground.copy()]
    raising = tenpy.MPO.from_wavepacket(ground.sites, sine, "Sp", unit_cell_width=L)
    raising.apply(krylov[0], {"compression_method": "SVD", "trunc_params": dict(cut)})
    norms = [split_norm(krylov[0])]
    overlap, hamiltonian = np.zeros((2, steps, steps))
    for column in range(steps):
        ket = krylov[column]
        overlap[: column + 1, column] = [bra.overlap(ket).real for bra in krylov]
        hamiltonian[: column + 1, column] = [
            tenpy.MPOEnvironment(bra, H, ket).full_contraction(0).real for bra in krylov
        ]
        if column + 1 < steps:
            new, fit = ket.copy(), {"compression_method": "variational", "max_trunc_err": None}
            H.plus_identity(-hamiltonian[column, column], 1.0).apply(new, {**fit, "trunc_params": dict(cut)})
            if column:
                new.gauge_total_charge()
                new = new.add(krylov[column - 1], 1.0, -norms[column])
                new.compress_svd(dict(cut))
            norms.append(split_norm(new))
            krylov.append(new)
    report(overlap, hamiltonian, H.expectation_value(ground), norms[0] ** 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*map(int, sys.argv[1:]))
