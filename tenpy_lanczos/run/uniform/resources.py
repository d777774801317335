"""The estimate of ``--RAM`` for an infinite system, whose windows grow with the time that the run needs."""

from ...methods.sizes import MB
from ...states.uniform.reference import CellChain
from ..setup import PROCESS_MB, Resources
from .aims import Aims

_TIME, _SPEED, _STEP = 1.6, 5.0, 0.3
"""The vectors reach about the first over eta. In units of the model's scale, the light cone moves by the
second times the reach of H, and a step takes the third."""
_FILLED = 0.25
"""The share of a tensor that one conserved U(1) charge leaves. Each further one leaves twice that share."""
_SPECTRA_MB = 110
"""What the curves of a map and their errors take."""


def estimate_resources(chain: CellChain, aims: Aims, sources: int, workers: int) -> Resources:
    steps = min(_TIME / aims.target.width * chain.scale / _STEP, aims.step_limit)
    steps = aims.step_limit if aims.has_fixed_steps else steps
    sites = (2 * _SPEED * _STEP * steps + 8) * chain.reach + 2 * len(chain.H.Ws)
    mod, dimension = chain.sites.sites[0].mod, max(site.dim for site in chain.H.sites)
    filled = min(_FILLED * 2.0 ** (1 - mod.count(1)) if 1 in mod else 1 / max(mod, default=1), 1.0)
    matrix = 16 * filled * aims.chi_limit**2 / MB
    window, channels = sites * dimension * matrix, max(sum(W.left.leg.values()) for W in chain.H.Ws)
    sweep = 3 * window + 2 * sites * channels * matrix + (40 + 4 * channels) * dimension**2 * matrix
    worker = max(sweep, (sources + 3) * window)
    memory = _SPECTRA_MB + workers * worker + (workers * PROCESS_MB if workers > 1 else 0)
    directions = 1 if chain.H.dtype.kind == "f" else 2
    disk = 1 + directions * sources * steps * window
    grows = aims.first_chi < aims.chi_limit
    return Resources(
        0.0, memory, disk, [f"These figures hold if the run has to go to chi_max {aims.chi_limit}."] * grows
    )
