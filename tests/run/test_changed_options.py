"""Whichever option changes between two jobs, the first job's work stays, and so does each file it names."""

from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest
from jobs import changed, command_line, job, straight, vector_files
from marks import slow

from tenpy_lanczos import load
from tenpy_lanczos.parameters import operator_block, options
from tenpy_lanczos.run.finite.planner import FinitePlanner
from tenpy_lanczos.storage.output import read_plain
from tenpy_lanczos.storage.vectors import names_within


def small(method="tangent", **more):
    operator = {"opname": "Sz", "l": [2, 3]}
    return job(**{"L": 6, "chi": 4, "N": 4, "method": method, "operator": operator} | more)


TANGENT = small(krylov_params__refits=1)
COMPRESS = small("compress")
CONVERGING = small(N=8, krylov_params__converge={"eta": 0.5}, krylov_params__trunc_params__chi_max=6)
MATSUBARA = changed(CONVERGING, {"krylov_params.converge": {"beta": 5.0}})
IN_TIME = changed(CONVERGING, {"krylov_params.converge": {"t_max": 3.0}})
THERMAL = small("compress", chi=8, ground_state_params={"thermal": "sum", "temperature": 0.12})
SITES = small("compress", operator={"opname": "Sz"})
TERMS = small("compress", operator={"l": 3, "terms": {"ops": ["Sz", "Sz"], "offsets": [0, 1]}})
PATH = small("compress", N=2, operator={"opname": "Sz", "q": {"corners": [0, "pi"], "points": 4}})
SPINS = small("compress", N=2, operator={"q": [1.0]})
EVOLVE = small("evolve")
WARM = small("evolve", chi=8, ground_state_params={"temperature": 0.2, "sectors": "fixed"})
GROWING = changed(TANGENT, {"krylov_params.trunc_params.chi_max": 3, "run_params.grow": True})

# For each option: the job, its dotted key, the first job's value, and the values of the second jobs.
CASES = {
    "TruncParams.chi_max": (GROWING, "krylov_params.trunc_params.chi_max", 3, [2, 5]),
    "TruncParams.svd_min": (COMPRESS, "krylov_params.trunc_params.svd_min", 1e-8, [1e-12, 0.1]),
    "TruncParams.trunc_cut": (COMPRESS, "krylov_params.trunc_params.trunc_cut", 1e-8, [0.0, 0.1]),
    "TruncParams.chi_min": (COMPRESS, "krylov_params.trunc_params.chi_min", 2, [1, 3]),
    "TruncParams.degeneracy_tol": (COMPRESS, "krylov_params.trunc_params.degeneracy_tol", 1e-6, [0.0, 0.1]),
    "Converge.tolerance": (CONVERGING, "krylov_params.converge.tolerance", 0.01, [1e-4, 0.5]),
    "Converge.eta": (CONVERGING, "krylov_params.converge.eta", 0.5, [0.1, 5.0]),
    "Converge.beta": (MATSUBARA, "krylov_params.converge.beta", 5.0, [0.5, 50.0]),
    "Converge.shape": (CONVERGING, "krylov_params.converge.shape", "lorentzian", ["gaussian"]),
    "Converge.t_max": (IN_TIME, "krylov_params.converge.t_max", 3.0, [1.0, 10.0]),
    "SpectrumParams.energy_unit": (COMPRESS, "spectrum_params.energy_unit", "meV", [None, "K"]),
    "KrylovParams.method": (TANGENT, "krylov_params.method", "tangent", ["compress", "evolve", "auto"]),
    "KrylovParams.time_step": (EVOLVE, "krylov_params.time_step", 0.5, [None, 0.7]),
    "KrylovParams.symmetry": (TANGENT, "krylov_params.symmetry", "abelian", ["SU2"]),
    "KrylovParams.N_steps": (TANGENT, "krylov_params.N_steps", 4, [2, 6]),
    "KrylovParams.trunc_params": (TANGENT, "krylov_params.trunc_params", {"chi_max": 3}, [{}]),
    "KrylovParams.refits": (TANGENT, "krylov_params.refits", 1, [0, 2]),
    "KrylovParams.refit_steps": (TANGENT, "krylov_params.refit_steps", 3, [2, 5]),
    "KrylovParams.omega_min": (TANGENT, "krylov_params.omega_min", 0.5, [-1.0, 1.5]),
    "KrylovParams.omega_max": (COMPRESS, "krylov_params.omega_max", 3.0, [1.0, 9.0]),
    "KrylovParams.residual_tol": (TANGENT, "krylov_params.residual_tol", 1e-6, [0.0, 10.0]),
    "KrylovParams.check": (TANGENT, "krylov_params.check", True, [False]),
    "KrylovParams.converge": (CONVERGING, "krylov_params.converge", {"eta": 0.5}, [None, {"beta": 1.0}]),
    "GroundStateParams.sectors": (THERMAL, "ground_state_params.sectors", "search", ["fixed"]),
    "GroundStateParams.degenerate": (THERMAL, "ground_state_params.degenerate", "warn", ["average"]),
    "GroundStateParams.temperature": (THERMAL, "ground_state_params.temperature", 0.12, [0.0, 0.13]),
    "GroundStateParams.thermal": (WARM, "ground_state_params.thermal", "purification", ["sum"]),
    "GroundStateParams.max_states": (THERMAL, "ground_state_params.max_states", 4, [2, 8]),
    "SpectrumParams.weight_cut": (TANGENT, "spectrum_params.weight_cut", 0.01, [0.0, 10.0]),
    "SpectrumParams.residual_cut": (TANGENT, "spectrum_params.residual_cut", 0.1, [0.0, 10.0]),
    "RunParams.workers": (TANGENT, "run_params.workers", 2, [1, 3]),
    "RunParams.max_hours": (TANGENT, "run_params.max_hours", 1.0, [0.0, 2.0]),
    "RunParams.keep_vectors": (TANGENT, "run_params.keep_vectors", True, [False]),
    "RunParams.grow": (GROWING, "run_params.grow", True, [False]),
    "OperatorParams.opname": (COMPRESS, "operator.opname", "Sz", ["Sp"]),
    "OperatorParams.terms": (TERMS, "operator.terms", {"ops": "Sz"}, [[{"ops": "Sz"}, {"ops": "Sigmaz"}]]),
    "OperatorParams.components": (SPINS, "operator.components", ["Sz", "Sp", "Sm"], [["Sm", "Sp", "Sz"]]),
    "OperatorParams.l": (COMPRESS, "operator.l", [2, 3], [2, [4, 3, 2]]),
    "OperatorParams.k": (SITES, "operator.k", ["pi/3", "-pi/3"], ["-pi/3", "all"]),
    "OperatorParams.q": (SITES, "operator.q", [1.0, 2.0], [1.0, [3.0, 2.0, 1.0]]),
    "OperatorParams.lat_idx": (SITES, "operator.lat_idx", [[0, 0], [1, 0]], [[1, 0], "all"]),
    "OperatorParams.mps_idx": (SITES, "operator.mps_idx", [0, 1], [1, [2, 1, 0]]),
    "OperatorParams.coefficients": (SITES, "operator.coefficients", [1, 0] * 3, [[0.5, 0] * 3, [1, 2] * 3]),
    "OperatorParams.ky": (COMPRESS, "operator.ky", None, [0, "all"]),
    "OperatorParams.wave": (COMPRESS, "operator.wave", "travelling", ["standing"]),
    "OperatorParams.cell_factors": (COMPRESS, "operator.cell_factors", [1.0], [[0.5], [2.0]]),
    "OperatorParams.origin": (EVOLVE, "operator.origin", "center", [None, [1], [3]]),
    "OperatorParams.cross": (TANGENT, "operator.cross", {"mps_idx": [0, 1]}, [None, {"mps_idx": [1, 2, 3]}]),
    "Term.ops": (TERMS, "operator.terms.ops", ["Sz", "Sz"], [["Sp", "Sm"]]),
    "Term.offsets": (TERMS, "operator.terms.offsets", [0, 1], [[0, 0], [0, 3]]),
    "Term.u": (TERMS, "operator.terms.u", None, [[0, 0]]),
    "Term.strength": (TERMS, "operator.terms.strength", 1.0, [0.5, 2.0]),
    "Corners.corners": (PATH, "operator.q.corners", [0, "pi"], [[0, "pi/2"], [0, "pi", "2pi"]]),
    "Corners.labels": (PATH, "operator.q.labels", ["G", "X"], [None, ["A", "B"]]),
    "Corners.points": (PATH, "operator.q.points", 8, [3, 12]),
    "TeNPy's chi_max": (GROWING, "algorithm_params.trunc_params.chi_max", 4, [3, 6]),
    "a limit on chi": (CONVERGING, "krylov_params.trunc_params.chi_max", 6, [3, 8]),
    "a limit on the steps": (CONVERGING, "krylov_params.N_steps", 8, [2, 12]),
    "TeNPy's save_psi": (COMPRESS, "save_psi", True, [False]),
}
IN_THE_DEFAULT_RUN = [("KrylovParams.refits", 0), ("OperatorParams.l", 2)]


def test_every_option_has_a_case():
    blocks = [each for module in (options, operator_block) for each in vars(module).values()]
    declared = {
        f"{block.__name__}.{field.name}"
        for block in blocks
        if isinstance(block, type) and is_dataclass(block)
        for field in fields(block)
        if "check" in field.metadata
    }
    assert declared and declared <= CASES.keys()


def work_in(name):
    """The size of each piece of work, by its operator and its state."""
    work = {}
    for entry in read_plain(Path(name))["spectra"]:
        for n, member in enumerate(entry["members"] or [entry]):
            sizes = {"steps": len(member["b"]), "cycles": len(member["cycles"]), "chi": member["chi_max"]}
            sizes |= {"check": bool(member["check"]), **dict.fromkeys(entry["cross_labels"], 1)}
            work |= {(entry["label"], n, key): size for key, size in sizes.items()}
    return work


@pytest.mark.parametrize(
    ("option", "value"),
    [
        (pytest.param if (option, value) in IN_THE_DEFAULT_RUN else slow)(option, value)
        for option, (*_, values) in CASES.items()
        for value in values
    ],
    ids=str,
)
def test_a_changed_option_loses_nothing(option, value):
    parameters, key, first_value, _ = CASES[option]
    first = changed(parameters, {key: first_value})
    name = straight(first)
    before = work_in(name)
    assert command_line(changed(first, {key: value, "output_filename": name})) in (0, 2)
    after = work_in(name)
    # A recursion at a larger bond dimension replaces its predecessor, and may need fewer steps.
    grown = {piece[:2] for piece in before if piece[2] == "chi" and after.get(piece, 0) > before[piece]}
    assert not [piece for piece in before if piece[:2] not in grown and after.get(piece, -1) < before[piece]]
    if option != "RunParams.keep_vectors":
        named = names_within(read_plain(Path(name))["spectra"])
        assert named and named <= vector_files("straight").keys()


def test_named_vectors_stay_even_if_the_planner_forgets_them(monkeypatch):
    name = straight(TANGENT)
    files = vector_files("straight")
    monkeypatch.setattr(FinitePlanner, "retired_files", lambda self: set(files))
    assert command_line(TANGENT | {"output_filename": name}) == 0
    assert vector_files("straight") == files
    assert load(name).spectra[0].vector(1).L == 6
