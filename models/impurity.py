"""An Anderson impurity with any bath, as DMFT needs it. Run it with ``-i models.impurity``."""

import numpy as np
from tenpy import Chain, CouplingMPOModel, SpinHalfFermionSite
from tenpy.tools.params import Config


class DiscreteBathImpurity(CouplingMPOModel):
    """Site 0 is the impurity. Each bath site has one of the ``energies``, and one of the ``couplings``."""

    def init_lattice(self, model_params: Config) -> Chain:
        length = 1 + len(model_params.get("energies", []))
        return Chain(length, SpinHalfFermionSite(cons_N="N", cons_Sz="Sz"), bc="open", bc_MPS="finite")

    def init_terms(self, model_params: Config) -> None:
        U = model_params["U"]
        self.add_onsite_term(U, 0, "NuNd")
        self.add_onsite_term(model_params.get("epsilon", -U / 2), 0, "Ntot")
        bath = zip(np.asarray(model_params["energies"]), np.asarray(model_params["couplings"]), strict=True)
        for site, (energy, coupling) in enumerate(bath, 1):
            self.add_onsite_term(energy, site, "Ntot")
            for create, destroy in ("Cdu", "Cu"), ("Cdd", "Cd"):
                self.add_local_term(coupling, [(create, (0, 0)), (destroy, (site, 0))], plus_hc=True)
