"""The memory and disk space that a run will take, from the sizes of its bonds alone."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..krylov.compress import bras_at_once
from ..model.system import System
from ..operators.requests import Request
from ..parameters.options import Settings
from ..spectrum.refining import KEPT
from ..spectrum.variations import CHECK_STEPS
from .track import CHECK_CHI

_MB = 2**20
PROCESS_MB = 130
"""Python with TeNPy, SciPy and h5py."""
_USUAL_DEGENERACY = 4
_SECTORS = 4.5
"""A bond behaves like this many equal sectors for one U(1) charge; a further one adds fewer."""


@dataclass(frozen=True)
class Resources:
    """In MB. The memory is that of all processes together, less the first one's `PROCESS_MB`."""

    dmrg: float
    lanczos: float
    disk: float


def most_members(settings: Settings) -> int:
    """How many states there will be is not known before the search."""
    params = settings.ground_state_params
    if params.temperature:
        return params.max_states
    return min(_USUAL_DEGENERACY, params.max_states) if params.degenerate == "average" else 1


def _one_of_each(requests: Sequence[Request]) -> Iterable[Request]:
    return {request.name: request for request in requests}.values()


def estimate(
    system: System, settings: Settings, dmrg_chi: int | None, requests: Sequence[Request]
) -> Resources:
    spectra = len({request.label for request in requests}) * most_members(settings)
    is_complex = system.hamiltonian.dtype.kind == "c" or any(request.is_complex for request in requests)
    sites, params = system.hamiltonian.sites, settings.krylov_params
    d = np.array([site.dim for site in sites], float)
    log_left = np.concatenate([[0.0], np.cumsum(np.log(d))])
    full = np.exp(np.minimum(np.minimum(log_left, log_left[-1] - log_left), 20))
    mod = sorted(sites[0].mod)
    sectors = np.prod(
        [min(m, _SECTORS) if m > 1 else _SECTORS * (2 / 3 if n else 1) for n, m in enumerate(mod)]
    )
    D = np.array([1] + [sum(tensor.right.values()) for tensor in system.hamiltonian.tensors], float)

    symmetry = system.symmetry
    spin = max(symmetry.spin(request.operator().mpo.charge) for request in _one_of_each(requests))
    sectors, full = sectors * symmetry.share_of_sectors, symmetry.counted(full)

    def sizes(chi: float | None, itemsize: int, wider: int = 1) -> tuple[float, float, float, float]:
        """A state, its environments of H and of H^2, and its largest matrix. Right frames may be wider."""
        bond, unit = np.minimum(full, chi or np.inf), itemsize / sectors / _MB
        squared, both_sides = np.maximum(D * (D - 1) / 2, D), (1 + wider**2) / 2 * bond**2
        entries = wider * d @ (bond[:-1] * bond[1:]), D @ both_sides, squared @ both_sides, both_sides.max()
        return tuple(unit * x for x in entries)

    psi, environments, _, matrix = sizes(dmrg_chi, system.hamiltonian.dtype.itemsize)
    dmrg = 5 * psi + environments + matrix * d.max() ** 2 * (20 + 3 * D.max())
    psi *= symmetry.expansion
    wider = spin + 1 if params.method == "tangent" else 1
    state, linear, quadratic, matrix = sizes(params.trunc_params.chi_max, 16 if is_complex else 8, wider)
    N, workers = params.N_steps, settings.run_params.workers
    refit_steps = params.refit_steps or N
    basis = N + min(refit_steps, KEPT) * params.refits * (params.method == "tangent")
    matrices = 3 * basis**2 * (16 if is_complex else 8) / _MB
    if params.method == "compress":
        bras = min(N, bras_at_once(params.trunc_params.chi_max or int(full.max())))
        worker = 8 * state + 2 * d.max() * linear + matrix * max(d.max(), bras / 2) * D.max() ** 2 * 3
        vectors = float(N)
    else:
        worker = 24 * state + 2 * (quadratic + linear) + 25 * state * bool(params.refits)
        vectors = basis + 2 + (refit_steps + 2) * params.refits
    if params.check:
        vectors += CHECK_STEPS * N * CHECK_CHI**2
    if params.method == "tangent" and workers > 1:
        vectors += N  # an idle worker's products with H^2
    processes = workers * (PROCESS_MB + psi) if workers > 1 else 0
    states = (most_members(settings) - 1) * psi
    lanczos = 6 * psi + 4 * states + workers * worker + processes + (3 * spectra + 8) * matrices
    bookkeeping = len(sites) * (0.03 + 2e-4 * spectra * vectors)  # HDF5's groups, and each vector's sectors
    return Resources(dmrg, lanczos, 2 * psi + states + spectra * (vectors * state + matrices) + bookkeeping)
