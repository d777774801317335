"""Every key that this package writes into an output. docs/output.md says what they mean.

The keys are a promise to users, whereas the attributes that hold their values may be renamed at will. Each
table below ties the two together. A change to the keys is a new format, and needs a migration in
`older_formats`. The one part of an output that is not listed here is ``resume_data``, which follows TeNPy.
"""

from collections.abc import Mapping
from typing import Any


class Keys:
    """The keys under which one kind of object is stored.

    A plain name is a key whose attribute has the same name, and ``key="attribute"`` is one whose attribute
    has another. The ``derived`` keys belong to no single attribute, so the writer supplies their values.
    """

    def __init__(self, *same: str, derived: tuple[str, ...] = (), **renamed: str) -> None:
        self._attributes = {key: key for key in same} | renamed
        self._derived = derived
        self.names = (*self._attributes, *derived)

    def write(self, source: Any, **supplied: Any) -> dict[str, Any]:
        """The dict to store. A ``supplied`` value, by its key, takes the place of the attribute's."""
        assert set(self._derived) <= supplied.keys() <= {*self._derived, *self._attributes}
        own = {key: getattr(source, name) for key, name in self._attributes.items() if key not in supplied}
        return own | supplied

    def read(self, stored: Mapping[str, Any], **supplied: Any) -> dict[str, Any]:
        """The arguments of the constructor. A ``supplied`` one, by its name, is not looked up."""
        return {
            name: stored[key] for key, name in self._attributes.items() if name not in supplied
        } | supplied


# The key "lanczos", which identifies the run. All three tables fill the same dict.

HEADER = Keys(
    "physics",
    "fingerprint",
    "source_fingerprint",
    "labels",
    "output_filename",
    "post_processing",
    "measured_energy",
)
DECISIONS = Keys("defaults", "refused")
DMRG_STATUS = Keys(
    "chi_max",
    "energy",
    "variance",
    "sweeps",
    "start_chi",
    "found_chi",
    ground_state_finished="finished",
    rough_start="is_rough",
    derived=("warnings", "warning_kinds"),
)

# The keys "ground_states" and "low_states".

GROUND_STATE = Keys("energy", derived=("charges", "probability"))
LOW_STATES = Keys(derived=("search", "members", "versions", "left_out_weights"))
DMRG_STATE = Keys(
    "chi_max", "arrays", "energy", "variance", "reached_chi", "sweeps", "unit", drop="energy_drop"
)
LATER_VERSION = Keys("member")  # An item of "versions" has this key beside those of DMRG_STATE.
SEARCH = Keys("starts_disagree", overtaken="overtaken_at", derived=("sectors", "accuracy"))
SEARCH_ACCURACY = Keys("first_chi", "chi_max", "energy_error", missing="missing_probability")
SECTOR = Keys(derived=("charges", "found", "scouts"))

# The keys "cooling" and "low_states" of a purification.

COOLING = Keys(derived=("temperature", "energy_error"))
COOLED_STATES = Keys(derived=("cooled",))
COOLED_STATE = Keys(
    *("chi_max", "arrays", "energy", "variance", "reached_chi"),
    *("beta", "discarded", "sweeps_left", "thermal_energy"),
    exact="is_exact",
)

# An entry of "spectra" is one dict with the keys of the next seven tables, and those of the CONTRIBUTION of
# its first member.

ENTRY = Keys(
    "total_weight",
    "first_moment",
    derived=(
        *("members", "cross_labels", "path", "evaluated"),
        *("missing_probability", "missing_weight", "cross_missing_weights"),
    ),
)
RUN = Keys(
    *("L", "periodic", "heisenberg_J", "method", "symmetry", "temperature", "sectors", "thermal"),
    *("energy_unit", "counts_particles"),
    derived=("lattice", "converge", "ground_state_warnings", "ground_state_warning_kinds"),
)
LATTICE = Keys("basis", "positions", "lengths")
OPERATOR = Keys(
    *("label", "opname", "block", "k", "l", "ky", "q", "corner"),
    *("neutral", "fermionic", "signature", "charges"),
)
STATUS = Keys("finished", "stop_reason", "progress", "checked")
POLES = Keys(
    *("omega", "weight", "residual", "step", "coefficients"),
    *("cycle", "member", "cross_weight", "omega_error", "weight_error", "resolved"),
)
LINES = Keys(ritz_omega="omega", ritz_weight="weight", ritz_residual="residual")
FINDINGS = Keys(
    *("ritz_cross_weight", "tridiagonal_omega", "tridiagonal_weight", "truncation_error"),
    *("captured_weight", "elastic_weight", "resolution", "limited_by", "weight_cut", "residual_cut"),
    "elastic_weight_error",
    derived=("warnings", "warning_kinds", "default_cuts"),
)
CUTS = Keys("weight_cut", "residual_cut")  # Those that the user gave. "default_cuts" lists the others.
CONVERGE = Keys("tolerance", "eta", "shape", "beta", "t_max", "omega_max", "omega_min")
PATH = Keys(
    *("labels", "corners", "q", "k", "l", "ky", "phases"),
    *("site_labels", "coefficients", "places", "positions", "basis", "lengths", "periodic"),
    *("period", "origin", "cells", "can_order"),
    plain_sum="is_plain_sum",
)
PATH_OUTLINE = ("labels", "corners", "period", "plain_sum", "basis")
"""The keys of a path that a job with no work to do can change."""
SHARED_WITH_WAVES = {
    *RUN.names,
    *("path", "evaluated", "missing_probability", "chi_max", "energy", "variance", "scale", "noise"),
}
"""The keys of a site that hold for the waves too which are summed from it."""

# A contribution is one dict with the keys of the next three tables, of which the last two describe its main
# recursion. Its "check" and its "next_stage" are dicts with the keys of those two.

CONTRIBUTION = Keys("probability", "probability_error", derived=("check", "next_stage"))
REFERENCE = Keys(
    "energy", "variance", "scale", "noise", "has_lower_edge", "discarded_in_cooling", ground_chi="chi_max"
)
RECURSION = Keys(
    *("chi_max", "reached_chi", "total_weight", "first_moment", "mean", "mean_square"),
    *("phase", "orientation", "conjugated"),
    derived=(
        *("goal", "cycles", "a", "b", "W", "H", "H2", "refit_sizes"),
        *("cross_overlaps", "cross_total_weights", "means", "sources", "coarse"),
        *("pending_index", "pending_values"),
    ),
)
GOAL = Keys("steps", "refits", "residuals", "refit_steps")
CYCLE = Keys("vectors", "a", "b", "exhausted")
TANGENT_CYCLE = Keys(
    *("frames", "aimed_at", "ritz_vectors", "ritz_omega", "size"),
    condensed="condensed_at",
    measured="measured_at",
)
NAME_LISTS = ("vectors", "ritz_vectors")
"""The keys of a cycle that list the names of files."""
BLANK_CYCLE: dict[str, Any] = {"frames": None, "aimed_at": [], "ritz_vectors": [], "time_grid": None}
"""Every cycle has these keys, though only one method fills each."""
TIME_GRID = Keys(
    "step",
    "substeps",
    "discarded",
    "multiples",
    "began",
    "ended",
    given="is_given",
    reversible="is_reversible",
)
MEANS = Keys("overlaps", derived=("values",))
EXACT_OVERLAPS = Keys("overlaps", "energy_overlaps")  # These are under "sources".
COARSE_OVERLAPS = Keys("overlaps", "total_weight", "energy", "variance")  # These are under "coarse".

# An infinite system has these keys in "low_states", and "uniform_state" beside "ground_states".

UNIFORM_STATES = Keys(derived=("uniform",))
FIELD_CHECK = Keys("lowest_flips")
CELL_STATE = Keys(
    *("chi_max", "arrays", "energy", "variance", "correlation_length", "reached_chi", "sweeps"),
    *("fault", "doubt", "tilt", "cells"),
    done="is_done",
)
UNIFORM_STATE = Keys("correlation_length", derived=("means", "chemical_potentials"))

# An entry of its "spectra" is one operator block. It has the keys of RUN, STATUS and CUTS, and these.

UNIFORM_ENTRY = Keys("scale", "eta", derived=("block", "operators", "labels", "source_sets"))
UNIFORM_OUTLINE = ("labels", "checked", "converge", "energy_unit", *CUTS.names)
"""The keys that a job with no work to do can change."""
CELL_BLOCK = Keys(
    *("cells", "signatures", "charge", "fermionic"),
    opname="name",
    key="where",
    derived=("at", "cross", "components", "labels", "corners", "coefficients", "k", "ky", "q"),
)
CELL_PLACES = Keys("places", "positions", "period", "columns", "ring")
SOURCE_SET = Keys("labels", "stop_reason", derived=("main", "check"))
SERIES = Keys(
    *("state_chi", "goal", "most_steps", "correlation_length", "columns", "has_lower_edge"),
    chi_max="chi",
    derived=("times", "firsts", "vectors", "tracks", "cells", "discarded", "layout", "overlaps"),
)
TIMES = Keys("step", "substeps", "lowest", "folded", given="is_given")
FIRST_VECTOR = Keys(
    "column", "amplitude", "mean", "nodes", "weights", vector="name", real="is_real", derived=("index",)
)
