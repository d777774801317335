"""TeNPy's ``sequential`` block: its points, and what is left of them after a resumed one."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from tenpy.tools.misc import set_recursive

from ..errors import InputError
from .cleaning import Cleaned, clean_entry
from .declaring import as_block, each, is_list, text
from .nesting import copied, lookup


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
