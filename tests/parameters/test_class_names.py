"""Classes are looked up by name, and a wrong or ambiguous name is explained."""

from pathlib import Path

import pytest
import tenpy
from jobs import job, start, write

from tenpy_lanczos import InputError
from tenpy_lanczos.parameters.classes import find_class


def test_a_clash_names_both_classes():
    Path("my_chain.py").write_text("import tenpy\nclass SpinChain(tenpy.SpinModel): pass\n")
    parameters = job("heisenberg_open", model_class="SpinChain")
    assert start([write(parameters), "-i", "my_chain"]).wait() == 2
    said = Path("said").read_text()
    assert "my_chain.SpinChain and tenpy.models.spins.SpinChain. Rename your own" in said


def test_a_class_is_found_by_its_name_or_as_itself():
    assert find_class(tenpy.Model, "TFIChain", "key") is tenpy.TFIChain
    assert find_class(tenpy.Model, tenpy.TFIChain, "key") is tenpy.TFIChain


@pytest.mark.parametrize("name, advice", [("TFIchain", "Did you mean TFIChain"), (3, "Give the name")])
def test_a_wrong_name_is_refused_under_its_key(name, advice):
    with pytest.raises(InputError, match=f"^some_class.*{advice}"):
        find_class(tenpy.Model, name, "some_class")


def test_a_class_that_is_defined_twice_is_explained():
    base = type("Base", (), {})
    twins = [type("Twin", (base,), {}) for _ in range(2)]
    with pytest.raises(InputError, match=f"{len(twins)} classes are called Twin.*defined twice"):
        find_class(base, "Twin", "key")
