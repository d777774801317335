"""TeNPy's ``sequential`` block: its points, their file names, and what is left after a resumed one."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from tenpy.simulations.simulation import output_filename_from_dict
from tenpy.tools.misc import set_recursive

from ..errors import InputError, blaming
from .cleaning import Cleaned, clean_entry, parse_momentum
from .declaring import as_block, each, is_list, text
from .nesting import copied, lookup

_SLASH = "_over_"
"""A bare underscore would make of pi/2 the name of the second numbered copy of pi."""


def points(parameters: Cleaned) -> Iterator[Cleaned]:
    """The parameters of each point; without the block, the parameters themselves."""
    block = as_block(parameters.get("sequential"), "sequential")
    if not block or block.get("recursive_keys") == []:
        yield Cleaned(copied(parameters))
        return
    if not is_list(block.get("recursive_keys")):
        raise InputError("sequential.recursive_keys must be a list of keys, such as [model_params.Jz].")
    separator = block.get("separator", ".")
    keys = [
        key.replace(separator, ".")
        for key in each(text)(block["recursive_keys"], "sequential.recursive_keys")
    ]
    if any(key.startswith(("initial_state", "output_filename_params")) for key in keys):
        raise InputError(
            "sequential.recursive_keys: TeNPy cannot vary the initial state or the file name's parts."
        )
    lists = block.get("value_lists") or [lookup(parameters, key) for key in keys]
    one_for_each_key = is_list(lists) and len(lists) == len(keys)
    if not one_for_each_key or not all(is_list(v) and len(v) == len(lists[0]) > 0 for v in lists):
        raise InputError("sequential.value_lists must hold a list of values for each key, all of one length.")
    for values in zip(*lists, strict=True):
        point = Cleaned(copied(parameters))
        for key, value in zip(keys, values, strict=True):
            set_recursive(point, key, clean_entry(key, value), insert_dicts=True)
        point["sequential"]["value_lists"] = lists
        yield point


def output_filename(parameters: Mapping) -> Any:
    """The name that is given, or else the one that ``output_filename_params`` spells, or else None.

    A momentum such as ``pi/2`` reads ``pi_over_2`` in it, and is a number to a format such as ``{0:.2f}``.
    """
    name, spelling = parameters.get("output_filename"), parameters.get("output_filename_params")
    if name is not None or spelling is None:
        return name
    with blaming("output_filename_params"):
        operator = _with_momenta(parameters.get("operator"))
        name = output_filename_from_dict({**parameters, "operator": operator}, **spelling)
    in_a_subfolder = name.replace(_SLASH, "/")  # TeNPy's own name, if someone made that folder for it
    return in_a_subfolder if os.path.isfile(in_a_subfolder) else name


class _Momentum(str):
    """A momentum as it was written, fit for a file name."""

    def __str__(self) -> str:
        return self[:].replace("/", _SLASH)

    def __repr__(self) -> str:
        return repr(str(self))

    def __format__(self, spec: str) -> str:
        try:
            return format(self[:], spec).replace("/", _SLASH)
        except ValueError:
            return format(parse_momentum(self[:], "operator"), spec)


def _with_momenta(value: Any, key: Any = None) -> Any:
    if isinstance(value, Mapping):
        return {name: _with_momenta(item, name) for name, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_with_momenta(item, key) for item in value)
    return _Momentum(value) if key in ("k", "ky") and isinstance(value, str) else value


def remaining(parameters: Mapping, output: Path) -> dict[str, Any] | None:
    """The parameters for the points after this one, in the place where its output now lies."""
    rest = copied(parameters)
    block = rest.get("sequential")
    if not block or not block["recursive_keys"] or block["index"] + 1 >= len(block["value_lists"][0]):
        return None
    block["index"] += 1
    relative = Path(rest.get("directory") or "", rest["output_filename"])
    if not relative.is_absolute():
        if output.parts[-len(relative.parts) :] == relative.parts:
            block["base_directory"] = str(output.parents[len(relative.parts) - 1])
        else:
            block["base_directory"], rest["directory"] = str(output.parent), None
    elif not Path(block["base_directory"]).is_dir():
        block["base_directory"] = str(output.parent)
    if rest.get("output_filename_params") and "directory" not in block["recursive_keys"]:
        del rest["output_filename"]
    return rest
