"""Values get the type that their writer meant, and a refusal names its key."""

import math
import re

import numpy as np
import pytest
from tenpy.models.lattice import Chain
from tenpy.tools.params import Config

from tenpy_lanczos.errors import InputError
from tenpy_lanczos.parameters import cleaning
from tenpy_lanczos.parameters.cleaning import clean, parse_momentum


def nested(key, value):
    for name in reversed(key.split(".")):
        value = {name: value}
    return value


@pytest.mark.parametrize(
    ("key", "written", "meant"),
    [
        ("algorithm_params.trunc_params.svd_min", "1e-10", 1e-10),
        ("model_params.J", ["1.0e3", "-.5", "\N{MINUS SIGN}2", 1.0], [1000.0, -0.5, -2, 1.0]),
        ("model_params.filling", ("1", "8"), (1, 8)),
        ("model_params.conserve", "None", None),
        ("log_params.to_file", "None", None),
        ("spectrum_params.residual_cut", "inf", math.inf),
        ("algorithm_params.trunc_params.chi_max", "1e3", 1000),
        ("algorithm_params.trunc_params.chi_max", [64.0, "1.28e2"], [64, 128]),
        ("algorithm_params.max_sweeps", np.float64(20), 20),
        ("algorithm_params.chi_list", {0.0: "1e2", "1e1": 200.0, 20: "None"}, {0: 100, 10: 200, 20: None}),
        ("model_params.L", 16.5, 16.5),
        ("operator", [{"l": 2.0, "k": "pi/2"}], [{"l": 2, "k": "pi/2"}]),
        ("model_params.t", ["1+0.5j", "0.5j", "(1e-3 - 2J)", "2j+1"], [1 + 0.5j, 0.5j, 1e-3 - 2j, 1 + 2j]),
        ("operator.coefficients", ["1j", "1e-1"], [1j, 0.1]),
        ("operator.cell_factors", ["1j"], [1j]),
        ("operator.terms", [{"strength": "1j", "ops": ["1"]}], [{"strength": 1j, "ops": ["1"]}]),
    ],
)
def test_values_get_the_type_that_was_meant(key, written, meant):
    once = clean(nested(key, written))
    assert repr(once) == repr(clean(once)) == repr(nested(key, meant))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("output_filename", "1e3"),
        ("directory", ["0.10", "nan"]),
        ("ground_state_file", "1e3"),
        ("output_filename_params", {"prefix": "1e3", "suffix": ".5"}),
        ("log_params.filename", "007"),
        ("sequential.format_strs", ["1e3"]),
        ("job_config", {"mem": "1e3", "mail": "None", "L": 4.0}),
        ("operator.opname", "1"),
        ("initial_state_params.product_state", [["1"], ["0.5"], ["-1.0"], [0]]),
        ("algorithm_params.tag", "1j"),
        ("model_params.words", ["j", "e", "1e", "infinite", "1_0", ""]),
        ("model_params.L", True),
    ],
)
def test_what_is_meant_as_text_stays_text(key, value):
    assert repr(clean(nested(key, value))) == repr(nested(key, value))


def test_value_lists_follow_the_rules_of_their_keys():
    sequential = {
        "separator": "/",
        "recursive_keys": ["algorithm_params/trunc_params/chi_max", "directory", "model_params/t"],
        "value_lists": [["1e2", 200.0], ["1e2", "2e2"], ["1j", 2.0]],
    }
    cleaned = clean({"sequential": sequential})["sequential"]["value_lists"]
    assert repr(cleaned) == repr([[100, 200], ["1e2", "2e2"], [1j, 2.0]])


def test_whole_array_under_an_integer_option_becomes_integer():
    chi = clean({"chi_max": np.linspace(100, 300, 3)})["chi_max"]
    assert chi.dtype.kind == "i" and chi.tolist() == [100, 200, 300]


@pytest.mark.filterwarnings("error")
def test_structure_is_copied_and_objects_are_not():
    shared, field = {"list": [1]}, np.ones(3)
    original = {"a": shared, "b": shared, "c": Config({"h": field, "lattice": Chain}, "c")}
    cleaned = clean(original)
    cleaned["a"]["list"].append(2)
    assert cleaned["b"] == shared == {"list": [1]}
    assert type(cleaned["c"]) is dict
    assert cleaned["c"]["h"] is field and cleaned["c"]["lattice"] is Chain


@pytest.mark.parametrize(
    ("parameters", "named"),
    [
        ({"a": {"b": [0, math.nan]}}, "a.b[1]: NaN"),
        ({"krylov_params": {"N_steps": "NaN"}}, "krylov_params.N_steps: NaN"),
        ({"a": np.array([1j, math.nan])}, "a: NaN"),
        ({"model_params": {"J": "1e999"}}, "model_params.J: infinity"),
        ({"operator": [{"coefficients": np.array([-math.inf])}]}, "operator[0].coefficients: infinity"),
        ({"chi_list": {10: 8, "1e1": 16}}, "sweep 10 is given twice"),
        (
            {"sequential": {"recursive_keys": ["model_params.J"], "value_lists": [[1, "inf"]]}},
            "sequential.value_lists[0][1]: infinity",
        ),
        ({"sequential": {"recursive_keys": ["a"], "value_lists": [1, 2]}}, "2 entries for 1 recursive_keys"),
    ],
)
def test_refusals_name_the_key(parameters, named):
    with pytest.raises(InputError, match=re.escape(named)):
        clean(parameters)


def test_cycles_and_too_many_values_are_refused(monkeypatch):
    cycle = {}
    cycle["a"] = cycle
    with pytest.raises(InputError, match="levels deep"):
        clean(cycle)
    monkeypatch.setattr(cleaning, "MAX_VALUES", 100)
    with pytest.raises(InputError, match="more than 100 values"):
        clean({"a": [[0] * 10] * 10})


@pytest.mark.parametrize(
    ("multiple", "spellings"),
    [
        (1, ["pi", " PI ", "+π", "np.pi", math.pi]),
        (-0.5, ["-pi/2", "\N{MINUS SIGN}π / 2", "-.5pi", "-5e-1*pi"]),
        (0.75, ["3pi/4", "3π/4", "3*Pi/4", "0.75*pi", "3/4 pi", "pi*3/4", "2*pi*6/16"]),
        (1.57 / math.pi, ["1.57", 1.57]),
        (0, [0, "0", np.int64(0)]),
    ],
)
def test_a_momentum_has_many_spellings(multiple, spellings):
    for value in spellings:
        assert parse_momentum(value, "operator.k") == pytest.approx(multiple * math.pi, rel=1e-15)


@pytest.mark.parametrize(
    "value",
    [True, np.True_, None, 1j, [1], math.nan, math.inf, 10**400]
    + ["", "nan", "1e999", "pi/0", "pi/", "pi2", "pi*pi", "2/pi", "1 2", "pi+1", "2**3", "abs(1)"],
    ids=lambda value: repr(value)[:12],
)
def test_other_momenta_are_refused(value):
    with pytest.raises(InputError, match=r"operator\.k"):
        parse_momentum(value, "operator.k")
