"""The command line's ``-o KEY VALUE`` and ``-i MODULE``."""

import importlib
import re
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
import tenpy

from ..errors import InputError, described
from .cleaning import clean_entry, names_file

_BARE = re.compile(r"""[^'"()\[\]{}]+""")
_YAML_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False, "null": None}


def evaluate_overrides(overrides: Sequence[Sequence[str]], modules: Sequence[str] = ()) -> dict[str, Any]:
    """The cleaned value of each ``-o KEY VALUE``, by dotted key, in the order in which to apply them.

    VALUE is a Python expression. A bare word or path, such as ``tangent``, ``all``, ``3pi/4`` or
    ``out.h5``, is text, and YAML's ``true``, ``false`` and ``null`` mean what they do in a file.

    Parameters
    ----------
    overrides, modules
        As for `read_parameters`.

    Raises
    ------
    InputError
        If an import or an expression fails.
    """
    return evaluated(overrides, import_context(modules))


def import_context(modules: Sequence[str]) -> dict[str, Any]:
    """Import `modules`, and return the names that expressions may use."""
    context = {"tenpy": tenpy, "np": np, "scipy": scipy}
    if modules and sys.path[:1] != ["."]:
        sys.path.insert(0, ".")
    for name in modules:
        try:
            importlib.import_module(name)
        except Exception as error:
            raise InputError(
                f"-i {name}: the import failed with {described(error)}. Name a module that Python can "
                "import from the current folder, without a path and without .py."
            ) from error
        package = name.partition(".")[0]
        context[package] = sys.modules[package]
    return context


def evaluated(overrides: Sequence[Sequence[str]], context: dict[str, Any]) -> dict[str, Any]:
    """`evaluate_overrides`, with the modules imported already."""
    values: dict[str, Any] = {}
    for key, text in overrides:
        key = key.removeprefix(".")
        if not all(key.split(".")):
            raise InputError(f"-o {key}: a key is names joined by single dots, such as model_params.L.")
        try:
            value = _evaluate(key, text.strip(), context)
        except Exception as error:
            raise InputError(
                f"-o {key}: {text!r} failed with {described(error)}. Give a Python expression, "
                """with text in quotes of its own, as in '["pi/2", "pi"]'."""
            ) from error
        values.pop(key, None)
        values[key] = clean_entry(key, value)
    return values


def _evaluate(key: str, text: str, context: dict[str, Any]) -> Any:
    if not _BARE.fullmatch(text):
        return eval(text, context)
    if names_file(tuple(key.split("."))):
        # With -i my_model, my_model.OUTPUT is an expression and my_model.h5 is a name.
        module, _, attribute = text.partition(".")
        if module in context and hasattr(context[module], attribute):
            return getattr(context[module], attribute)
        return None if text == "null" else text
    if {"numpy", "math", *context} & set(re.findall(r"(?<![A-Za-z_])([A-Za-z_]\w*)\.", text)):
        return eval(text, context)
    if text.lower() in _YAML_WORDS:
        return _YAML_WORDS[text.lower()]
    try:
        # Without builtins, so that words like "all" and "open" stay text.
        return eval(text, {"__builtins__": {}})
    except (NameError, SyntaxError, AttributeError):
        return text
