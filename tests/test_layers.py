"""Imports point one way: from the doors down to the tensors."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest
from jobs import ROOT

from tenpy_lanczos.methods import METHODS
from tenpy_lanczos.parameters.options import Settings

PACKAGE = ROOT / "tenpy_lanczos"
LAYERS = [
    ["__init__", "__main__"],
    ["cli"],
    ["simulation", "commands"],
    ["api"],
    ["run"],
    ["report"],
    ["results"],
    ["correlator"],
    ["methods"],
    ["krylov"],
    ["states"],
    ["model"],
    ["scheduling"],
    ["operators", "storage", "exact"],
    ["parameters", "tensors"],
    ["errors", "version", "warning_kinds"],
]
UPWARD = {
    "results/maps": "report",  # Its method plot hands over to the code that draws.
    "results/spectra": "report",
    "storage/older_pickles": "results",  # It has to build what a pickle held.
}
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
MODULES = sorted(path.relative_to(PACKAGE).with_suffix("") for path in PACKAGE.rglob("*.py"))


def tree(module):
    return ast.parse((PACKAGE / module).with_suffix(".py").read_text())


def imported(module):
    """The dotted names that a module imports, anywhere in its text."""
    folder = ["tenpy_lanczos", *module.parts[:-1]]
    for node in ast.walk(tree(module)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = folder[: len(folder) + 1 - node.level] if node.level else []
            start += node.module.split(".") if node.module else []
            yield from ([*start, alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", DEPTH)
def test_a_layer_imports_only_from_those_below_it(layer):
    for module in (module for module in MODULES if module.parts[0] == layer):
        others = {name[1] for name in imported(module) if name[0] == "tenpy_lanczos"} - {layer}
        others -= {UPWARD.get(module.as_posix())}
        assert [other for other in others if DEPTH[other] <= DEPTH[layer]] == [], module


def test_every_module_has_a_layer():
    assert {module.parts[0] for module in MODULES} == DEPTH.keys()


def test_numerical_code_knows_neither_tenpy_nor_files():
    for module in (module for module in MODULES if module.parts[0] in ("correlator", "methods", "krylov")):
        assert not {name[0] for name in imported(module)} & {"tenpy", "h5py", "os", "pathlib", "logging"}, (
            module
        )


def test_scheduling_knows_no_physics():
    for module in (module for module in MODULES if module.parts[0] == "scheduling"):
        assert {name[1] for name in imported(module) if name[0] == "tenpy_lanczos"} <= {
            "scheduling",
            "errors",
        }


def test_nothing_outside_the_methods_asks_which_one_it_is():
    declaration = Path("parameters/options")
    for module in (module for module in MODULES if module.parts[0] != "methods" and module != declaration):
        texts = {node.value for node in ast.walk(tree(module)) if isinstance(node, ast.Constant)}
        assert not texts & METHODS.keys(), module
        assert not any(name[1:2] == ["methods"] and name[2] in METHODS for name in imported(module)), module


def modules_that_say(pattern):
    texts = {module.as_posix(): (PACKAGE / module).with_suffix(".py").read_text() for module in MODULES}
    return [module for module, text in texts.items() if re.search(pattern, text)]


@pytest.mark.parametrize(
    ("pattern", "places"),
    [
        (
            r"(?i)time_?grid|is_evolved|(recursion|record|cycle)\.grid\b|\.times\(\)",
            ("methods/evolve/", "storage/keys"),
        ),
        (r"\.frames\b|ritz_vectors|condensed_at|aimed_at", ("methods/tangent/", "storage/keys")),
        (r"(?i)formats? [123]\b|(earlier|older|first) release|older output|release 0\.", ("storage/",)),
        (
            r"\.heisenberg_J\b",
            (
                "report/heisenberg",
                "results/rescaling",
                "results/entry",
                "run/finite/all_op",
                "run/uniform/planner",
            ),
        ),
        (r"round choice", ()),
    ],
    ids=["time grids", "frames", "older formats", "the Heisenberg chain", "nowhere"],
)
def test_knowledge_stays_in_its_place(pattern, places):
    found = modules_that_say(pattern)
    assert [module for module in found if not module.startswith(places)] == []
    assert bool(found) == bool(places)  # A pattern that has gone out of date would find nothing.


@pytest.mark.parametrize("name", METHODS)
def test_every_method_can_be_asked_for(name):
    assert Settings.read({"operator": {"opname": "Sz", "l": 1}, "krylov_params": {"method": name}})


def test_no_two_classes_have_one_name():
    nodes = [node for module in MODULES for node in tree(module).body]
    counts = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_every_folder_is_a_package_so_that_an_installation_includes_it():
    assert [module for module in MODULES if module.parent / "__init__" not in MODULES] == []
