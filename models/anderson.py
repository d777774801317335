"""An example of a model class of your own. Run it with ``-i models.anderson``."""

from tenpy import CouplingMPOModel, Site, SpinHalfFermionSite
from tenpy.tools.params import Config


class AndersonImpurity(CouplingMPOModel):
    """An impurity on site 0, joined by V to a chain of bath sites with the hopping t."""

    default_lattice = "Chain"
    force_default_lattice = True

    def init_sites(self, model_params: Config) -> Site:
        return SpinHalfFermionSite(cons_N="N", cons_Sz="Sz")

    def init_terms(self, model_params: Config) -> None:
        U = model_params.get("U", 2.0)
        self.add_onsite_term(U, 0, "NuNd")
        self.add_onsite_term(model_params.get("epsilon", -U / 2), 0, "Ntot")
        hopping = [model_params.get("V", 0.5)] + [model_params.get("t", 1.0)] * (self.lat.N_sites - 2)
        for create, destroy in ("Cdu", "Cu"), ("Cdd", "Cd"):
            self.add_coupling([-t for t in hopping], 0, create, 0, destroy, 1, plus_hc=True)
