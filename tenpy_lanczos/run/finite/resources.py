"""The estimate of ``--RAM``: the memory and the disk space that a run will take.

The factors count the copies of each object that exist at the peak. docs/performance.md compares the results
with measured figures.
"""

from collections.abc import Sequence
from dataclasses import replace

from ...correlator.constants import CHECK_CHI, CHECK_STEPS
from ...methods import METHODS
from ...methods.sizes import MB, TensorSizes
from ...model.periods import Translations, shortest_period
from ...model.system import System
from ...operators.requests import Request, over_one_period
from ...parameters.options import Settings
from ...states.thermal.ancillas import DoubledChain
from ..setup import PROCESS_MB, Resources

_MB_PER_SITE = 0.8
"""What a worker needs for the MPOs of one site and their tables. Both figures were measured under SU(2)."""


def estimate_resources(
    system: System, settings: Settings, dmrg_chi: int | None, requests: Sequence[Request], members: int
) -> Resources:
    params, workers = settings.krylov_params, settings.run_params.workers
    if any(A.is_origin for A in requests):  # An order may lengthen this period.
        period = shortest_period(system.lat, Translations(system).keep_H)
        requests = over_one_period(requests, system.lat, period)
    if settings.ground_state_params.is_purified:
        chain = DoubledChain(system, fixed=settings.ground_state_params.sectors == "fixed")
        system = replace(system, hamiltonian=chain.H_plus(-1.0), symmetry=chain.symmetry)
        requests = chain.embedded(requests)
    method, sizes = METHODS[params.method], TensorSizes(system, requests)
    contributions = len({request.label for request in requests}) * members

    dmrg = sizes.at(dmrg_chi, system.hamiltonian.dtype.itemsize)
    two_sites = dmrg.matrix * sizes.site_dimensions.max() ** 2
    dmrg_memory = 5 * dmrg.state + dmrg.environments_of_H + two_sites * (20 + 3 * sizes.mpo_dimensions.max())

    psi = dmrg.state * system.symmetry.expansion
    further_members = (members - 1) * psi
    demand = method.demand(sizes, params, workers)
    matrices = 3 * demand.basis**2 * sizes.itemsize / MB
    main_process = 6 * psi + 4 * further_members + (3 * contributions + 8) * matrices
    child_processes = workers * (PROCESS_MB + psi) if workers > 1 else 0
    worker = demand.worker_memory + _MB_PER_SITE * len(system.hamiltonian.sites)
    lanczos_memory = main_process + child_processes + workers * worker

    vectors = demand.vectors + (CHECK_STEPS * method.step_limit(params) * CHECK_CHI**2 if params.check else 0)
    # HDF5 has groups for each site, and each vector lists its charge sectors.
    bookkeeping = len(system.hamiltonian.sites) * (0.03 + 2e-4 * contributions * vectors)
    disk = 2 * psi + further_members + contributions * (vectors * demand.vector_size + matrices) + bookkeeping
    return Resources(dmrg_memory, lanczos_memory, disk)
