"""Pickles that the releases wrote, each with the numbers that its spectra gave there. Never write them again.

Each holds S+(l = 4) of the open Heisenberg chain of 4 from `compute_spectrum`, with its moments, history and
rescaled weights, and the `Output` of a truncated run. That is in a field in 5bad88a, has a path of wave
vectors too in 6dfa8fc, is a map from an origin in 0.2.0, and one of an infinite chain in 0.3.0.
"""

import gzip
import pickle
import subprocess
import sys
from dataclasses import astuple

import numpy as np
import pytest
from jobs import DATA

from tenpy_lanczos import Output, Rescaled, Spectrum

PICKLES = sorted((DATA / "pickles").glob("*.pkl.gz"))


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: path.name)
def test_pickled_results_of_every_release_load_whole(path):
    loaded = pickle.loads(gzip.decompress(path.read_bytes()))
    for held in loaded, pickle.loads(pickle.dumps(loaded)):
        spectrum, output = held["spectrum"], held["output"]
        assert isinstance(output, Output) and isinstance(held["rescaled"], Rescaled)
        assert output.finished and len(output.ground_states) <= 1
        for ours, theirs in zip([spectrum, *output.spectra], held["numbers"], strict=True):
            assert isinstance(ours, Spectrum) and ours.warnings == theirs["warnings"]
            np.testing.assert_allclose(
                [ours.omega, ours.weight], [theirs["omega"], theirs["weight"]], atol=1e-12
            )
            np.testing.assert_allclose(ours.broadened([0.0, 1.0], 0.2), theirs["curve"], atol=1e-12)
            assert np.isfinite(ours.broadened_error([0.0, 1.0], 0.2)).all() == ("curve_error" in theirs)
        if "map" in held:
            curves = [each["curve"] for each in held["numbers"][1:]]
            np.testing.assert_allclose(held["map"].broadened([0.0, 1.0], 0.2), curves, atol=1e-12)
        # Another processor has added up the stored moments, so their last digit can differ.
        np.testing.assert_allclose(astuple(held["moments"]), astuple(spectrum.moments()), rtol=1e-14)
        np.testing.assert_allclose(held["history"][-1].omega, spectrum.history()[-1].omega)
        share = abs(spectrum.vector(0).overlap(spectrum.pole_state(0))) ** 2
        assert share == pytest.approx(spectrum.weight[0] / spectrum.total_weight)


def test_they_load_in_a_process_that_has_not_imported_the_package():
    script = "import gzip, pickle, sys; print(pickle.load(gzip.open(sys.argv[1]))['spectrum'])"
    said = subprocess.run([sys.executable, "-c", script, PICKLES[-1]], capture_output=True, text=True)
    assert said.stdout.startswith("<Spectrum 'Sp l=4'"), said.stderr
