"""TeNPy's ``sequential`` block, which runs one simulation for each point of a scan over parameters.

TeNPy runs the scan itself. This module lists the points so that they can be checked beforehand, names
their outputs, and tells which points remain after one that was resumed.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from tenpy.simulations.simulation import output_filename_from_dict
from tenpy.tools.misc import set_recursive

from ..errors import InputError, blaming
from .cleaning import parse_momentum
from .declaring import as_block, each, is_list, text
from .nesting import copied, lookup

_SLASH = "_over_"
"""Stands for a slash in a file name. With a bare underscore, pi/2 would look like a numbered copy of pi."""


def points(parameters: Mapping) -> Iterator[dict[str, Any]]:
    """Yield the parameters of each point as a new copy. Without a scan there is a single point."""
    block = as_block(parameters.get("sequential"), "sequential")
    if not block or block.get("recursive_keys") == []:
        yield copied(parameters)
        return
    keys = _varied_keys(block)
    value_lists = _value_lists(block, parameters, keys)
    for values in zip(*value_lists, strict=True):
        point = copied(parameters)
        for key, value in zip(keys, values, strict=True):
            set_recursive(point, key, copied(value), insert_dicts=True)
        # The lists may have stood under the varied keys themselves, which now hold single values.
        point["sequential"]["value_lists"] = value_lists
        yield point


def _varied_keys(block: Mapping) -> list[str]:
    """The dotted keys that the ``sequential`` block varies."""
    if not is_list(block.get("recursive_keys")):
        raise InputError("sequential.recursive_keys must be a list of keys, such as [model_params.Jz].")
    separator = block.get("separator", ".")
    written = each(text)(block["recursive_keys"], "sequential.recursive_keys")
    keys = [key.replace(separator, ".") for key in written]
    if any(key.startswith(("initial_state", "output_filename_params")) for key in keys):
        raise InputError(
            "sequential.recursive_keys: TeNPy cannot vary the initial state or the file name's parts."
        )
    return keys


def _value_lists(block: Mapping, parameters: Mapping, keys: list[str]) -> Any:
    """One list of values for each key, from ``value_lists`` or else from under the keys themselves."""
    lists = block.get("value_lists") or [lookup(parameters, key) for key in keys]
    one_for_each_key = is_list(lists) and len(lists) == len(keys)
    if not one_for_each_key or not all(is_list(v) and len(v) == len(lists[0]) > 0 for v in lists):
        raise InputError("sequential.value_lists must hold a list of values for each key, all of one length.")
    return lists


def output_filename(parameters: Mapping) -> Any:
    """The ``output_filename``, or else the name that ``output_filename_params`` spells, or else None.

    In a spelled name the momentum ``pi/2`` reads ``pi_over_2``, or ``1.57`` with a format like ``{0:.2f}``.
    """
    name, spelling = parameters.get("output_filename"), parameters.get("output_filename_params")
    if name is not None or spelling is None:
        return name
    with blaming("output_filename_params"):
        operator = _wrap_momenta(parameters.get("operator"))
        return output_filename_from_dict({**parameters, "operator": operator}, **spelling)


class _MomentumInFileName(str):
    """The text of a momentum, which formats itself without a slash, or as a number if the format needs one.

    In these methods, ``self[:]`` is the same text as a plain `str`.
    """

    def __str__(self) -> str:
        return self[:].replace("/", _SLASH)

    def __repr__(self) -> str:
        return repr(str(self))

    def __format__(self, spec: str) -> str:
        try:
            return format(self[:], spec).replace("/", _SLASH)
        except ValueError:
            return format(parse_momentum(self[:], "operator"), spec)


def _wrap_momenta(value: Any, key: Any = None) -> Any:
    """A copy of the ``operator`` block in which each momentum given as text is a `_MomentumInFileName`."""
    if isinstance(value, Mapping):
        return {name: _wrap_momenta(item, name) for name, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_wrap_momenta(item, key) for item in value)
    return _MomentumInFileName(value) if key in ("k", "ky") and isinstance(value, str) else value


def remaining(parameters: Mapping, output: Path) -> dict[str, Any] | None:
    """The parameters with which TeNPy runs the points after a resumed one, or None if none is left.

    ``output`` is where the resumed point's file lies now. If it was moved, the later points follow it.
    """
    rest = copied(parameters)
    block = rest.get("sequential")
    if not block or not block["recursive_keys"] or block["index"] + 1 >= len(block["value_lists"][0]):
        return None
    block["index"] += 1
    _follow_output(rest, output)
    if rest.get("output_filename_params") and "directory" not in block["recursive_keys"]:
        del rest["output_filename"]  # This was the resumed point's name. Each later point spells its own.
    return rest


def _follow_output(parameters: dict[str, Any], output: Path) -> None:
    """Set the scan's ``base_directory``, from which TeNPy starts each point, to fit where ``output`` lies."""
    block = parameters["sequential"]
    as_written = Path(parameters.get("directory") or "", parameters["output_filename"])
    depth = len(as_written.parts)
    if as_written.is_absolute():
        if not Path(block["base_directory"]).is_dir():
            block["base_directory"] = str(output.parent)
    elif output.parts[-depth:] == as_written.parts:  # The output is still within its own subfolders.
        block["base_directory"] = str(output.parents[depth - 1])
    else:
        block["base_directory"], parameters["directory"] = str(output.parent), None
