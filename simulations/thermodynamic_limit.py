"""Draw S(pi, omega) of a long Heisenberg chain beside the two-spinon curve of the infinite one.

    python -m tenpy_lanczos simulations/long_chain.yml
    python -m simulations.thermodynamic_limit results/long_chain.h5

In the infinite chain, S(pi, omega) rises faster than 1 / omega, so its weight is infinite and it cannot be
broadened. The difference S(omega) - S(-omega) can. It equals S at positive frequencies before broadening.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tenpy_lanczos
from tenpy_lanczos import Spectrum, exact
from tenpy_lanczos.correlator.combination import Combination
from tenpy_lanczos.correlator.observables import Resolvent
from tenpy_lanczos.report.curves import draw_curve
from tenpy_lanczos.report.style import COLOURS, panels

OMEGA = np.linspace(0.01, 3.8, 380)
_NODES = 2000


def of_the_chain(spectrum: Spectrum, eta: float) -> tuple[np.ndarray, np.ndarray]:
    """The broadened difference, and its estimated error without the ends, which it does not reach."""
    curve = spectrum.broadened(OMEGA, eta) - spectrum.broadened(-OMEGA, eta)
    finite = Combination(spectrum.evaluation.spectra.terms)
    errors = [finite.error(Resolvent(omega + 1j * eta))[spectrum.row] for omega in (OMEGA, -OMEGA)]
    return curve, sum(errors) / np.pi


def of_two_spinons(eta: float) -> np.ndarray:
    """The midpoint rule in the angle follows the square root at the upper edge."""
    angle = (np.arange(_NODES) + 0.5) * np.pi / 2 / _NODES
    nodes, widths = np.pi * np.sin(angle), np.pi * np.cos(angle) * np.pi / 2 / _NODES
    above, below = (eta / np.pi / ((OMEGA[:, None] - sign * nodes) ** 2 + eta**2) for sign in (1, -1))
    return (above - below) @ (widths * exact.two_spinon_structure_factor(np.pi, nodes))


def draw(spectrum: Spectrum, eta: float) -> Figure:
    (curve, error), two_spinons = of_the_chain(spectrum, eta), of_two_spinons(eta)
    figure, (left, right) = panels(1, 2)
    for ax, factor in (left, 1.0), (right, OMEGA):
        label = f"$L = {spectrum.data['L']}$, with its estimated error"
        draw_curve(ax, OMEGA, factor * curve, factor * error, color=COLOURS[0], lw=1.2, label=label)
        ax.plot(OMEGA, factor * two_spinons, "k", lw=1, label=r"two spinons, $L = \infty$")
        ax.set(xlabel=r"$\omega\ [J]$", xlim=(0, OMEGA[-1]), ylim=(0, None))
    left.set_ylabel(r"$S^{zz}(\pi, \omega) - S^{zz}(\pi, -\omega)\ [1/J]$")
    right.set_ylabel(r"the same times $\omega$")
    left.legend(title=rf"Lorentzian, $\eta = {eta:g}\,J$", frameon=False, fontsize=9, title_fontsize=9)
    return figure


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", type=Path)
    file = parser.parse_args(arguments).file
    (spectrum,) = [each for each in tenpy_lanczos.load(file).spectra if np.isclose(each.k, np.pi)]
    eta = spectrum.data["converge"]["eta"]
    (curve, error), two_spinons = of_the_chain(spectrum, eta), of_two_spinons(eta)
    print("omega  share of two spinons")
    for n in np.searchsorted(OMEGA, np.array([0.1, 0.25, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0]) - 1e-9):
        share = two_spinons[n] / curve[n]
        print(f"{OMEGA[n]:5.2f}  {share:.3f} +- {share * error[n] / curve[n]:.3f}")
    draw(spectrum, eta).savefig(file.with_name("thermodynamic_limit.png"))
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
