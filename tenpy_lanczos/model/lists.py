"""Which lists of numbers in ``model_params`` the model gets as NumPy arrays.

A parameter file has only lists. A model that computes ``0.5 * J`` fails on a list, and one that computes
``2 * J`` silently repeats it. Other parameters have to stay lists. The default with which the model reads a
key says which is meant: ``get("J", 1.0)`` returns an array, and ``get("levels", [])`` a list.
"""

import numbers
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np
import tenpy


class ModelParams(tenpy.tools.params.Config):
    """TeNPy's ``Config``, in which the default decides whether a list of numbers is read as an array.

    A list that is read without such a default stays a list, unless ``prefers_arrays`` is set.
    """

    def __init__(self, given: Mapping[str, Any], prefers_arrays: bool = False) -> None:
        super().__init__(deepcopy(dict(given)), "model_params")  # A model may write into its values.
        self._lists = {key: value for key, value in self.options.items() if _is_list_of_numbers(value)}
        self.undecided = set(self._lists)
        """The keys of the lists whose type no default has decided, or not at their first reading."""
        if prefers_arrays:
            self.options.update({key: np.array(value) for key, value in self._lists.items()})

    def get(self, key: str, default: Any, expect_type: Any = None) -> Any:
        is_coupling = _is_number(default) or str(expect_type).endswith("_or_array")
        if key in self._lists and (is_coupling or isinstance(default, list | tuple)):
            listed = self._lists.pop(key)
            # Couplings become floats, because TeNPy divides them in place.
            self.options[key] = 1.0 * np.array(listed) if is_coupling else listed
            if key in self.unused:
                self.undecided.remove(key)
        return super().get(key, default, expect_type)

    def __setitem__(self, key: str, value: Any) -> None:
        """A value that the model sets itself is left as it is."""
        self._lists.pop(key, None)
        super().__setitem__(key, value)

    def warn_unused(self, recursive: bool = False) -> None:
        """Do nothing. TeNPy's method would clear the unused keys, which `build_model` reports itself."""


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Number) and not isinstance(value, bool)


def _is_list_of_numbers(value: Any) -> bool:
    """Nested lists count if their rows are of one length."""
    if not isinstance(value, list | tuple):
        return False
    try:
        return np.array(value).dtype.kind in "iufc"
    except (ValueError, TypeError):
        return False
