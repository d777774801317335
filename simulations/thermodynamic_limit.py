"""Draw cuts through the map of the infinite Heisenberg chain, beside its exact two-spinon part.

    python -m tenpy_lanczos simulations/infinite_chain.yml
    python -m simulations.thermodynamic_limit results/infinite_chain.h5

There is no cut at k = pi. The weight there is infinite, so that no broadened curve exists.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tenpy_lanczos
from tenpy_lanczos import Map, exact

MOMENTA = {r"\pi / 2": np.pi / 2, r"3 \pi / 4": 3 * np.pi / 4, r"7 \pi / 8": 7 * np.pi / 8}
OMEGA = np.linspace(0, 3.6, 361)
_NODES = 2000


def two_spinon_lines(k: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and weights. The midpoint rule in the angle follows the square roots at both edges."""
    angle, (lower, upper) = (np.arange(_NODES) + 0.5) * np.pi / _NODES, exact.two_spinon_bounds(k)
    omega = lower + (upper - lower) * (1 - np.cos(angle)) / 2
    widths = (upper - lower) * np.sin(angle) / 2 * np.pi / _NODES
    return omega, widths * exact.two_spinon_structure_factor(k, omega)


def draw(cuts: Map, eta: float) -> Figure:
    figure = Figure(figsize=(9, 3), dpi=150, layout="constrained")
    for ax, name, spectrum in zip(figure.subplots(1, len(MOMENTA)), MOMENTA, cuts.spectra, strict=True):
        spectrum.plot(ax, eta, kind="curves", omega_min=0, omega_max=OMEGA[-1], label="all states")
        omega, weight = two_spinon_lines(MOMENTA[name])
        curve = eta / np.pi / ((OMEGA[:, None] - omega) ** 2 + eta**2) @ weight
        ax.plot(OMEGA, curve, "k", lw=1, label="two spinons")
        ax.set_title(f"$k = {name}$")
        ax.legend(frameon=False).set_visible(spectrum is cuts.spectra[-1])
    return figure


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", type=Path)
    file = parser.parse_args(arguments).file
    cuts = tenpy_lanczos.load(file).maps[0].at(list(MOMENTA.values()))
    print("k / pi  share of two spinons in the weight")
    for k, spectrum in zip(MOMENTA.values(), cuts.spectra, strict=True):
        share = two_spinon_lines(k)[1].sum() / spectrum.total_weight
        error = share * spectrum.correlation_error([0.0])[0] / spectrum.total_weight
        print(f"{k / np.pi:6.3f}  {share:.4f} +- {error:.4f}")
    draw(cuts, cuts.spectra[0].data["converge"]["eta"]).savefig(file.with_name("thermodynamic_limit.png"))
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
