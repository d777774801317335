"""These helpers say which cases of a test belong to the default run. The others run with ``-m slow``.

Every feature keeps a check of its physics in the default run. A case is slow if it takes long, or if it
only repeats that check with another method, model or option.
"""

from itertools import product

import pytest

METHODS = ["compress", "tangent", "evolve"]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def combinations(*choices, default):
    """Return every combination of the ``choices``. Those that are not listed in ``default`` are slow."""
    cases = list(product(*choices))
    assert all(case in cases for case in default)
    return [pytest.param(*case) if case in default else slow(*case) for case in cases]


def each_method(default):
    """Run a test with each method. Those other than ``default`` are slow."""
    return pytest.mark.parametrize("method", combinations(METHODS, default=[(default,)]))
