"""Imports point one way: from the doors down to the tensors."""

import ast

import pytest
from jobs import ROOT

PACKAGE = ROOT / "tenpy_lanczos"
LAYERS = [
    ["__init__", "__main__"],
    ["cli"],
    ["simulation", "commands"],
    ["api"],
    ["run"],
    ["report"],
    ["spectrum"],
    ["krylov"],
    ["ground_state"],
    ["model"],
    ["operators", "storage", "scheduling", "exact"],
    ["parameters", "tensors"],
    ["errors", "version"],
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
MODULES = sorted(path.relative_to(PACKAGE).with_suffix("") for path in PACKAGE.rglob("*.py"))


def imported(module):
    """The dotted names that a module imports, anywhere in its text."""
    folder = ["tenpy_lanczos", *module.parts[:-1]]
    for node in ast.walk(ast.parse((PACKAGE / module).with_suffix(".py").read_text())):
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
        assert [other for other in others if DEPTH[other] <= DEPTH[layer]] == [], module


def test_every_module_has_a_layer():
    assert {module.parts[0] for module in MODULES} == DEPTH.keys()


def test_numerical_code_knows_neither_tenpy_nor_files():
    for module in (module for module in MODULES if module.parts[0] in ("spectrum", "krylov")):
        names = {part for name in imported(module) for part in name[:2]}
        assert not names & {"tenpy", "h5py", "os", "pathlib", "logging", "storage"}, module
