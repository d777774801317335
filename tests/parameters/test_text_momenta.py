"""Momenta such as pi/2 work in a scan and in the names of outputs."""

from pathlib import Path

import numpy as np
import pytest
import tenpy
from dense import Exact, Spins, mode, weighted
from jobs import assert_poles, changed, command_line, job

from tenpy_lanczos import InputError, load
from tenpy_lanczos.cli import main
from tenpy_lanczos.parameters.sequential import output_filename

MOMENTA = ["pi/2", "pi"]
AS_TEXT, AS_NUMBERS = ["out_k_pi_over_2.h5", "out_k_pi.h5"], ["out_k_1.57.h5", "out_k_3.14.h5"]


def scan(**sequential):
    block = {"recursive_keys": ["operator.k"]} | sequential
    return job(L=4, operator={"opname": "Sz", "k": MOMENTA}, sequential=block)


def assert_outputs(names):
    assert {path.name for path in Path().glob("*.h5")} == set(names)
    s = Spins(4)
    exact = Exact(s.chain(ring=True))
    for l, name in enumerate(names, 1):
        (spectrum,) = load(name).spectra
        assert spectrum.k == pytest.approx(l * np.pi / 2)
        assert_poles(spectrum, *exact.poles(weighted(mode(4, l, ring=True), s.z)))


def test_a_scan_takes_its_momenta_from_value_lists():
    assert command_line(changed(scan(value_lists=[MOMENTA]), {"operator": {"opname": "Sz"}})) == 0
    assert_outputs(AS_TEXT)


def test_a_scan_through_tenpy_takes_its_momenta_from_the_operator():
    parameters = scan(format_strs=["k_{0:.2f}"])
    tenpy.run_seq_simulations(parameters.pop("sequential"), "LanczosSimulation", **parameters)
    assert_outputs(AS_NUMBERS)


@pytest.mark.parametrize("more, names", [({}, AS_TEXT), ({"format_strs": ["k_{0:.2f}"]}, AS_NUMBERS)])
def test_a_resumed_scan_goes_on_to_its_later_points(more, names):
    assert command_line(scan(**more), "-o", "run_params.max_hours", "1e-9") == 75
    assert main(["--resume", names[0], "-o", "run_params.max_hours", "None"]) == 0
    assert_outputs(names)


def named(k, spelling):
    return output_filename(
        {"operator": {"k": k}, "output_filename_params": {"parts": {"operator.k": spelling}}}
    )


@pytest.mark.parametrize(
    "k, spelling, part",
    [
        ("pi", "{0!s}", "pi"),
        ("0.5*pi", "{0}", "0.5*pi"),
        ("pi", "{0:_>4s}", "__pi"),
        (["pi", 0], "{0}", "['pi', 0]"),
        (1.5, "{0:.2f}", "1.50"),
        (1.5, "sub/{0}", "sub/1.5"),
        ("-3pi/4", "{0}", "-3pi_over_4"),
        ("-3pi/4", "{0:+.3f}", "-2.356"),
        (MOMENTA, "{0[0]:.1f}", "1.6"),
        (MOMENTA, "{0!s}", "['pi_over_2', 'pi']"),
    ],
)
def test_a_momentum_is_spelled_to_suit_a_file_name(k, spelling, part):
    assert named(k, spelling) == f"result_{part}.h5"


def test_a_format_that_suits_no_momentum_names_its_key():
    with pytest.raises(InputError, match="output_filename_params"):
        named("pi/2", "{0:d}")
