"""Compute G and the self-energy of an Anderson impurity from the output of self_energy.yml.

    python -m simulations.self_energy OUT.h5 [--eta ETA] [--beta BETA]

It writes OUT_real.dat, OUT_matsubara.dat and OUT.png to the current folder.
"""

import argparse
import sys
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

import tenpy_lanczos
from tenpy_lanczos.report.curves import draw_curve
from tenpy_lanczos.report.style import COLOURS, panels


class Impurity(NamedTuple):
    """G and the self-energy for spin up, each with its estimated distance from the exact value."""

    G: np.ndarray
    G_error: np.ndarray
    sigma: np.ndarray
    sigma_error: np.ndarray


def impurity(output: tenpy_lanczos.Output, U: float, z: np.ndarray) -> Impurity:
    """The symmetric improved estimator of Kugler, Phys. Rev. B 105, 245132 (2022).

    With q = [d, H_int] = U d n and the Green's functions G of (d, d), F of (q, d), F' of (d, q) and
    I of (q, q), Sigma = U <n> + I - F F' / G. The bath does not appear in it.
    """
    particle, hole = output.spectra[:2], output.spectra[2:]
    factors = np.outer([1, U], [1, U])
    (G, F_right), (F_left, I_qq) = np.moveaxis(
        factors * tenpy_lanczos.green_function(particle, hole, z), 0, -1
    )
    errors = np.abs(factors) * tenpy_lanczos.green_function_error(particle, hole, z)
    hartree = U * (particle[1].total_weight + hole[1].total_weight)  # {d n, (d n)^dag} = n
    slopes = np.abs([[F_left * F_right / G**2, F_left / G], [F_right / G, np.ones(len(z))]])
    sigma_error = np.einsum("ijz,zij->z", slopes, errors)
    return Impurity(G, errors[:, 0, 0], hartree + I_qq - F_left * F_right / G, sigma_error)


def write(name: str, z: np.ndarray, result: Impurity) -> None:
    G, G_error, sigma, sigma_error = result
    columns = z.real, z.imag, G.real, G.imag, G_error, sigma.real, sigma.imag, sigma_error
    header = "Re z, Im z, Re G, Im G, estimated error, Re Sigma, Im Sigma, estimated error"
    np.savetxt(name, np.transpose(columns), "%.12g", header=header)


def draw(
    name: str, omega: np.ndarray, eta: float, real: Impurity, omega_n: np.ndarray, matsubara: Impurity
) -> None:
    figure, (left, right) = panels(1, 2)
    draw_curve(left, omega, -real.G.imag, real.G_error, color=COLOURS[0], label=r"$-\mathrm{Im}\,G$")
    draw_curve(
        left, omega, -real.sigma.imag, real.sigma_error, color=COLOURS[1], label=r"$-\mathrm{Im}\,\Sigma$"
    )
    left.set(xlabel=r"$\omega$", title=rf"at $\omega + {eta:g}\,i$", yscale="log", xlim=omega[[0, -1]])
    right.errorbar(omega_n, -matsubara.G.imag, matsubara.G_error, fmt="o", ms=2, color=COLOURS[0])
    right.errorbar(omega_n, -matsubara.sigma.imag, matsubara.sigma_error, fmt="s", ms=2, color=COLOURS[1])
    right.set(
        xlabel=r"$\omega_n$",
        title=rf"at $i \omega_n = i (2n + 1) \pi / {np.pi / omega_n[0]:g}$",
        ylim=(0, None),
        xlim=(0, None),
    )
    left.legend(frameon=False)
    figure.savefig(name)


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", type=Path, metavar="OUT.h5")
    parser.add_argument("--eta", type=float, default=0.1, help="the distance from the real axis")
    parser.add_argument(
        "--beta", type=float, default=20.0, help="sets the Matsubara frequencies, and no more"
    )
    args = parser.parse_args(arguments)
    output = tenpy_lanczos.load(args.file)
    with h5py.File(args.file) as file:
        U = float(file["simulation_parameters/model_params/U"][()])
    for warning in dict.fromkeys(text for spectrum in output.spectra for text in spectrum.warnings):
        print(f"warning: {warning}", file=sys.stderr)
    end = 1.5 * max(np.abs(spectrum.omega).max(initial=1.0) for spectrum in output.spectra)
    omega = np.linspace(-end, end, 2001)
    omega_n = np.pi / args.beta * (2 * np.arange(np.ceil(end * args.beta / np.pi)) + 1)
    real, matsubara = impurity(output, U, omega + 1j * args.eta), impurity(output, U, 1j * omega_n)
    write(f"{args.file.stem}_real.dat", omega + 1j * args.eta, real)
    write(f"{args.file.stem}_matsubara.dat", 1j * omega_n, matsubara)
    draw(f"{args.file.stem}.png", omega, args.eta, real, omega_n, matsubara)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
