"""Draw the paper's figures from the outputs of paper.py."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simulations.chain import bethe, counterparts, errors
from tenpy_lanczos import Output, Spectrum, exact
from tenpy_lanczos.report import plots
from tenpy_lanczos.report.curves import draw_curve, draw_rescaled
from tenpy_lanczos.report.style import chain, panels, styles
from tenpy_lanczos.report.view import View
from tenpy_lanczos.results.rescaling import intervals

_WEIGHT_CUT = {True: 4e-3, False: 1.5e-2}
"""The cuts for rings (True) and open chains keep most light poles out of the intervals of Eq. (11)."""
_RESIDUAL_CUT = 0.5
"""The largest residual cut that the paper uses."""
_PAPERS_WEIGHT_CUT, _PAPERS_RESIDUAL_CUT = 2e-3, 0.1
"""The paper's cuts for short chains. The weight cut is doubled, since S+ has twice the weights of Sz."""


NEEDS = {
    1: ["convergence"],
    2: ["by_L", "by_chi"],
    3: ["open", "ring"],
    4: ["ring"],
    5: ["open"],
    7: ["half_pi"],
}
"""The groups of runs behind each figure."""


def draw(number: int, outputs: dict[str, list[Output]]) -> Figure:
    groups = [[output.spectra[0] for output in outputs[key]] for key in NEEDS[number]]
    if number == 1:
        return plots.convergence(groups[0][:1], View(omega_max=3.0))
    if number == 2:
        return against_bethe(outputs["by_L"], outputs["by_chi"])
    if number == 5:
        return broadened(groups[0])
    return rescaled(groups, power=1 if number == 4 else 0)


def extracted_poles(spectrum: Spectrum, reference: Spectrum) -> str:
    """A table that compares each pole passing the paper's cuts with the nearest pole of a converged run."""
    ours = spectrum.select(weight_cut=_PAPERS_WEIGHT_CUT, residual_cut=_PAPERS_RESIDUAL_CUT)
    reference = reference.select(weight_cut=_PAPERS_WEIGHT_CUT / 10)
    nearest = counterparts(reference.omega, reference.weight, (ours.omega, ours.weight))
    exact = reference.omega[nearest], reference.weight[nearest]
    plain = ours.data["tridiagonal_omega"], ours.data["tridiagonal_weight"]
    columns = {
        "omega": ours.omega,
        "weight": ours.weight,
        "residual": ours.residual,
        "position off": np.abs(ours.omega / exact[0] - 1),
        "estimated": ours.omega_error / ours.omega,
        "weight off": np.abs(ours.weight / exact[1] - 1),
        "its estimate": ours.weight_error / ours.weight,
        "position, a b": errors(*plain, exact)[0],
        "weight, a b": errors(*plain, exact)[1],
        "reference": reference.omega_error[nearest] / exact[0],
    }
    rows = ["".join(f"{value:14.4g}" for value in row) for row in zip(*columns.values(), strict=True)]
    return "\n".join(["".join(f"{name:>14}" for name in columns), *rows])


def against_bethe(by_L: list[Output], by_chi: list[Output]) -> Figure:
    figure, axes = panels(2, 2, sharey=True)
    for row, outputs, key, fixed in (axes[:2], by_L, "L", "chi_max"), (axes[2:], by_chi, "chi_max", "L"):
        for ax, method in zip(row, ("compress", "tangent"), strict=True):
            chosen = [output for output in outputs if output.spectra[0].data["method"] == method]
            x = [output.spectra[0].data[key] for output in chosen]
            names = "pole 1", "pole 2", "pole 3", "ground state"
            for name, y, (colour, marker) in zip(
                names, np.array(list(map(_errors, chosen))).T, styles(), strict=False
            ):
                ax.semilogy(x, y, marker=marker, color=colour, ms=4, lw=1, label=name)
            estimates = np.array(list(map(_estimates, chosen))).T
            for y, (colour, _) in zip(estimates, styles(), strict=False):
                ax.semilogy(x, y, ":", color=colour, lw=1)
            symbols = {"L": "L", "chi_max": "M"}
            ax.set(xlabel=f"${symbols[key]}$", xticks=x)
            ax.set_title(f"{method}, ${symbols[fixed]} = {chosen[0].spectra[0].data[fixed]}$", fontsize=10)
        row[0].set_ylabel("relative error")
    axes[0].plot([], [], ":", color="gray", label="estimated")
    axes[0].legend(frameon=False, fontsize=9)
    return figure


def _errors(output: Output) -> list[float]:
    spectrum = output.spectra[0].select(residual_cut=_RESIDUAL_CUT)
    L = spectrum.data["L"]
    poles = errors(spectrum.omega, spectrum.weight, bethe(L, L // 2))[0]
    return [*poles[:3], abs(output.energy / exact.ring_ground_energy(L) - 1)]


def _estimates(output: Output) -> list[float]:
    """The estimated relative errors of the three poles whose true errors `_errors` gives."""
    spectrum = output.spectra[0].select(residual_cut=_RESIDUAL_CUT)
    L = spectrum.data["L"]
    taken = counterparts(spectrum.omega, spectrum.weight, bethe(L, L // 2))[:3]
    return list(spectrum.omega_error[taken] / spectrum.omega[taken])


def rescaled(groups: list[list[Spectrum]], power: int = 0) -> Figure:
    figure, axes = panels(1, len(groups), sharey=True)
    figure.set_figheight(4.2)
    for ax, spectra in zip(axes, groups, strict=True):
        cut = _WEIGHT_CUT[spectra[0].data["periodic"]]
        draw_rescaled(ax, [spectrum.select(weight_cut=cut) for spectrum in spectra], power=power)
        if spectra[0].data["periodic"]:
            _exact_rings(ax, spectra, power)
        ax.set_xlim(right=3.3 if spectra[0].k > 2 else 2.5)
    return figure


def _exact_rings(ax: Axes, spectra: list[Spectrum], power: int) -> None:
    for spectrum in spectra:
        omega, weight = bethe(spectrum.data["L"], spectrum.data["l"])
        density = weight[:-1] / intervals(omega, float(exact.two_spinon_bounds(spectrum.k)[0]))
        label = "Bethe ansatz, same rings" if spectrum is spectra[0] else None
        ax.plot(omega[:-1], density * omega[:-1] ** power, "k+", ms=4, mew=0.6, label=label)
    ax.legend(frameon=False, fontsize=8, loc="lower left" if power else "upper right")


def broadened(spectra: list[Spectrum]) -> Figure:
    figure, (ax,) = panels(1)
    omega = np.linspace(0.002, 4, 1000)
    for spectrum, (colour, _) in zip(spectra, styles(), strict=False):
        curve, error = omega * spectrum.broadened(omega, 0.1), omega * spectrum.broadened_error(omega, 0.1)
        draw_curve(ax, omega, curve, error, color=colour, lw=1.2, label=chain(spectrum))
    ax.plot(
        omega,
        2 * omega * exact.two_spinon_structure_factor(np.pi, omega),
        "k",
        lw=1,
        label=r"two spinons, $\eta = 0$",
    )
    ax.set(xlabel=r"$\omega\ [J]$", ylabel=r"$\omega\, S^{+-}(\pi, \omega)$", xlim=(0, 4), ylim=(0, None))
    ax.set_title(r"Lorentzian, $\eta = 0.1\,J$, with estimated errors", fontsize=10)
    ax.legend(frameon=False, fontsize=8)
    return figure
