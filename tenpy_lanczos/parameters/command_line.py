"""The parameters that a command line stands for: its YAML files, ``-o KEY VALUE`` and ``-i MODULE``.

They are merged as ``tenpy-run`` merges them. As in TeNPy, ``!py_eval``, ``-o`` and ``-i`` run code, so
parameters must come from a trusted source.
"""

import ast
import builtins
import importlib
import inspect
import re
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
import tenpy

from ..errors import InputError, described
from .cleaning import Cleaned, Keys, clean_entry, holds_text, names_file
from .nesting import assign, dotted
from .yaml_file import read_file, read_value

MERGE_MODES = ("error", "first", "last")

_BARE_TEXT = re.compile(r"""[^'"()\[\]{}]+""")
"""A value of ``-o`` without quotes or brackets, which may be plain text rather than an expression."""
_YAML_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False, "null": None}
_ONLY_YAML = re.compile(r"[+-]?\.(inf|Inf|INF|nan|NaN|NAN)|~|\w+:\s.*", re.DOTALL)
"""A value of ``-o`` that is no text in a file: infinity, NaN, null, or a block without brackets."""


def read_parameters(
    paths: Sequence[str],
    *,
    overrides: Sequence[Sequence[str]] = (),
    modules: Sequence[str] = (),
    merge: str = "error",
) -> Cleaned:
    """The cleaned parameters that a command line stands for.

    Parameters
    ----------
    paths : sequence of str
        YAML files, merged block by block.
    overrides : sequence of (str, str)
        The ``-o KEY VALUE`` pairs, applied last; see `evaluate_overrides`.
    modules : sequence of str
        The ``-i`` modules, looked for in the current folder first. ``!py_eval`` and ``-o`` can use
        them, beside ``np``, ``scipy`` and ``tenpy``.
    merge : {"error", "first", "last"}
        Which value holds where two files differ.

    Raises
    ------
    InputError
        The message names the file and line, or the key.
    """
    if merge not in MERGE_MODES:
        raise InputError(f"-m {merge}: no such merge mode. Choose from {', '.join(MERGE_MODES)}.")
    if not paths and not overrides:
        raise InputError("No parameters were given. Name at least one YAML file.")
    context = _import_modules(modules)
    parameters: dict[str, Any] = {}
    for i, path in enumerate(paths):
        sources = (" or ".join(map(str, paths[:i])), str(path))
        _merge(parameters, read_file(path, context), merge, sources)
    for key, value in _evaluate_all(overrides, context).items():
        assign(parameters, key, value)
    return Cleaned(parameters)


def _merge(merged: dict, new: dict, mode: str, sources: tuple[str, str], keys: Keys = ()) -> None:
    """Add ``new`` to ``merged``, as TeNPy's ``merge_recursive`` would if it could compare arrays.

    ``sources`` names the files from which the two came, and ``keys`` leads to both blocks.
    """
    for key, value in new.items():
        if isinstance(value, dict) and isinstance(merged.get(key), dict):
            _merge(merged[key], value, mode, sources, (*keys, key))
        elif key not in merged or mode == "last":
            merged[key] = value
        elif mode == "error" and not _equal(merged[key], value):
            raise InputError(
                f"{dotted((*keys, key))} is {merged[key]!r:.80} in {sources[0]}, but {value!r:.80} in "
                f"{sources[1]}. Remove one of the two, or choose with -m first or -m last."
            )


def _equal(a: Any, b: Any) -> bool:
    """Whether two values say the same. An array, a list and a tuple with equal items do."""
    a, b = (x.tolist() if isinstance(x, np.ndarray | np.generic) else x for x in (a, b))
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_equal(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_equal, a, b))
    return a is b or (a == b) is True


def evaluate_overrides(overrides: Sequence[Sequence[str]], modules: Sequence[str] = ()) -> dict[str, Any]:
    """The cleaned value of each ``-o KEY VALUE``, by dotted key, in the order in which to apply them.

    VALUE is a Python expression, or else means what it does in a file, like ``[pi/2, pi]``, ``{eta: 0.1}``
    and ``true``. A bare word or path, such as ``tangent``, ``all``, ``3pi/4`` or ``out.h5``, is text.

    Parameters
    ----------
    overrides, modules
        These are the same as for `read_parameters`.

    Raises
    ------
    InputError
        If an import or an expression fails.
    """
    return _evaluate_all(overrides, _import_modules(modules))


def _import_modules(modules: Sequence[str]) -> dict[str, Any]:
    """Import the ``-i`` modules, and return the names that ``-o`` and ``!py_eval`` may use."""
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


def _evaluate_all(overrides: Sequence[Sequence[str]], context: dict[str, Any]) -> dict[str, Any]:
    """Do the work of `evaluate_overrides`, with the names in ``context``."""
    values: dict[str, Any] = {}
    for key, text in overrides:
        key = key.removeprefix(".")
        if not all(key.split(".")):
            raise InputError(f"-o {key}: a key is names joined by single dots, such as model_params.L.")
        try:
            value = _evaluate(key, text.strip(), context)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"-o {key}: {text!r} failed with {described(error)}. "
                "Give a Python expression, or a value as in a parameter file."
            ) from error
        values.pop(key, None)  # A key that is given again moves to the end of the order.
        values[key] = clean_entry(key, value)
    return values


def _evaluate(key: str, text: str, context: dict[str, Any]) -> Any:
    """The value of ``-o key text``: that of a Python expression, that of YAML, or the text itself."""
    keys, source = tuple(key.split(".")), f"-o {key}: {text!r:.80}"
    if text.startswith(("!py_eval ", "!!")) or (_ONLY_YAML.fullmatch(text) and not holds_text(keys)):
        return read_value(text, source, context, keys)
    if _BARE_TEXT.fullmatch(text):
        return _evaluate_bare(keys, text, context)
    try:
        _refuse_builtin_items(text)
        return eval(text, context)
    except (NameError, SyntaxError):
        is_yaml = text.startswith(("[", "{", "'", '"')) or (bool(text) and holds_text(keys))
        if not is_yaml or _is_python_only(text, context):
            raise
    return read_value(text, source, context, keys)


def _refuse_builtin_items(text: str) -> None:
    """Raise `NameError` for a word, as in ``[open, open]``, that only happens to name a Python function."""
    for node in ast.walk(ast.parse(text, mode="eval")):
        if isinstance(node, ast.List | ast.Dict):
            for item in ast.iter_child_nodes(node):
                if isinstance(item, ast.Name) and inspect.isbuiltin(getattr(builtins, item.id, None)):
                    raise NameError(f"name {item.id!r} is not defined")


def _is_python_only(text: str, context: dict[str, Any]) -> bool:
    """Whether the text calls a function of a module. YAML would hide its mistake by making text of it."""
    modules = set(re.findall(r"(?<![\w.])([A-Za-z_]\w*)\.[\w.]+\(", text))
    return "!py_eval" not in text and bool(modules & {"numpy", "math", *context})


def _evaluate_bare(keys: Keys, text: str, context: dict[str, Any]) -> Any:
    """The value of a text without quotes or brackets."""
    if names_file(keys):
        # With -i my_model, my_model.OUTPUT is an expression and my_model.h5 is a name.
        module, _, attribute = text.partition(".")
        if module in context and hasattr(context[module], attribute):
            return getattr(context[module], attribute)
        return None if text == "null" else text
    names_before_a_dot = set(re.findall(r"(?<![A-Za-z_])([A-Za-z_]\w*)\.", text))
    if names_before_a_dot & {"numpy", "math", *context}:
        # This is meant as an expression, like np.pi/2. If it fails, that is an error and it is not text.
        return eval(text, context)
    if text.lower() in _YAML_WORDS:
        return _YAML_WORDS[text.lower()]
    try:
        # The builtins are hidden, so that words like "all" and "open" stay text.
        return eval(text, {"__builtins__": {}})
    except (NameError, SyntaxError, AttributeError):
        return text
