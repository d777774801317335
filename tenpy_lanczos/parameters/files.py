"""Read parameter files and ``-o`` overrides as ``tenpy-run`` does, and refuse what it would misread.

As in TeNPy, ``!py_eval``, ``-o`` and ``-i`` run code: parameters must come from a trusted source.
"""

import importlib
import json
import re
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
import tenpy
import yaml

from ..errors import InputError
from .cleaning import MAX_DEPTH, MAX_VALUES, Keys, clean, clean_entry, holds_text, names_file

MAX_FILE_BYTES = 2**20
"""The size of the largest parameter file."""
MERGE_MODES = ("error", "first", "last")

_TAG = "tag:yaml.org,2002:"
_UNDECODED = "\N{REPLACEMENT CHARACTER}"
_QUOTED_OR_ODD_SPACE = re.compile(
    r"""(?<!\w)(?:"[^"\n]*"|'[^'\n]*')"""
    r"|(?P<wide>[\u00a0\u2000-\u200a\u202f\u205f\u3000])|(?P<invisible>[\u200b\u2060\ufeff])"
)
_BARE = re.compile(r"""[^'"()\[\]{}]+""")
_YAML_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False, "null": None}


def read_parameters(
    paths: Sequence[str],
    *,
    overrides: Sequence[Sequence[str]] = (),
    modules: Sequence[str] = (),
    merge: str = "error",
) -> dict[str, Any]:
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
        Naming the file and line, or the key.
    """
    if merge not in MERGE_MODES:
        raise InputError(f"-m {merge}: no such merge mode. Choose from {', '.join(MERGE_MODES)}.")
    if not paths and not overrides:
        raise InputError("No parameters were given. Name at least one YAML file.")
    context = _import_context(modules)
    parameters: dict[str, Any] = {}
    for i, path in enumerate(paths):
        sources = (" or ".join(map(str, paths[:i])), str(path))
        _merge(parameters, _read_file(path, context), merge, sources)
    for key, value in _evaluate_all(overrides, context).items():
        assign(parameters, key, value)
    return clean(parameters)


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
    return _evaluate_all(overrides, _import_context(modules))


def _import_context(modules: Sequence[str]) -> dict[str, Any]:
    """Import `modules`, and return the names that expressions may use."""
    context = {"tenpy": tenpy, "np": np, "scipy": scipy}
    if modules and sys.path[:1] != ["."]:
        sys.path.insert(0, ".")
    for name in modules:
        try:
            importlib.import_module(name)
        except Exception as error:
            raise InputError(
                f"-i {name}: the import failed with {_describe(error)}. Name a module that Python can "
                "import from the current folder, without a path and without .py."
            ) from error
        package = name.partition(".")[0]
        context[package] = sys.modules[package]
    return context


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def _read_file(path: str, context: dict[str, Any]) -> dict[str, Any]:
    text = _read_text(path)
    try:
        content = _Loader(text, path, context).load()
    except yaml.reader.ReaderError as error:
        raise InputError(
            f"{path}, line {_line_at(text, error.position)}: a control character is not allowed in YAML. "
            "Remove it, or check that this is a parameter file."
        ) from error
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(path, text, error) from error
    if content is None or (isinstance(content, dict) and not content):
        raise InputError(f"{path} holds no parameters. Add lines of the form 'key: value', or leave it out.")
    if not isinstance(content, dict):
        raise InputError(f"{path} must consist of 'key: value' lines, with a space after each colon.")
    try:
        return clean(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _read_text(path: str) -> str:
    """A file's text, with plain line ends and spaces, and a marker for each byte that does not decode."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give the path of a YAML file.") from error
    if data.startswith(b"\x89HDF"):
        raise InputError(f"{path} is an HDF5 file, not a YAML file. To continue its run, use --resume.")
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is larger than {MAX_FILE_BYTES} bytes, the limit for a parameter file. "
            "Load long arrays with !py_eval and np.load."
        )
    # YAML tells UTF-8, UTF-16 and UTF-32 apart by the same rule as JSON.
    text = re.sub(r"\r\n?", "\n", data.decode(json.detect_encoding(data), errors="replace"))
    return _QUOTED_OR_ODD_SPACE.sub(lambda m: " " if m["wide"] else "" if m["invisible"] else m[0], text)


def _line_at(text: str, index: int) -> int:
    return text.count("\n", 0, index) + 1


def _syntax_error(path: str, text: str, error: yaml.MarkedYAMLError) -> InputError:
    index = error.problem_mark.index if error.problem_mark else 0
    place = f"{path}, line {_line_at(text, index)}"
    if text[index : index + 1] == "\t":
        return InputError(f"{place}: YAML does not allow a tab here. Replace it by spaces.")
    problem = error.problem
    if error.context and error.context_mark:
        problem = f"{error.context} from line {error.context_mark.line + 1}, {problem}"
    return InputError(
        f"{place}: broken YAML ({problem}). Check the indentation, colons, brackets and quotes up to there."
    )


class _Loader(yaml.FullLoader):
    """TeNPy's dialect of YAML, checked as a tree of nodes before any value is built."""

    def __init__(self, text: str, path: str, context: dict[str, Any]) -> None:
        super().__init__(text)
        self.text = text
        self.path = path
        self.context = context
        self.depth = 0
        self.extent: dict[yaml.Node, tuple[int, int]] = {}
        """The values and levels under each finished node, with aliases written out."""
        self.checked: set[yaml.Node] = set()

    def load(self) -> Any:
        root = self.get_single_node()
        if root is None:
            return None
        self.check(root, ())
        return self.construct_document(root)

    def refusal(self, index: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {_line_at(self.text, index)}: {message}")

    def compose_node(self, parent: Any, index: Any) -> Any:
        """Read one node, and hold it to the limits without expanding an alias."""
        event = self.peek_event()
        start = event.start_mark.index
        too_deep = f"nested more than {MAX_DEPTH} levels deep. Use fewer blocks and lists within one another."
        if self.depth > MAX_DEPTH:
            raise self.refusal(start, too_deep)
        self.depth += 1
        node: Any = super().compose_node(parent, index)
        self.depth -= 1
        if not isinstance(event, yaml.AliasEvent):
            children = [self.extent[child] for child in _children(node)]
            self.extent[node] = (
                1 + sum(values for values, _ in children),
                max((levels + 1 for _, levels in children), default=0),
            )
        elif node not in self.extent:
            raise self.refusal(start, f"*{event.anchor} is used inside its own anchor. Write the value out.")
        values, levels = self.extent[node]
        if self.depth + levels > MAX_DEPTH:
            raise self.refusal(start, too_deep)
        if values > MAX_VALUES:
            raise self.refusal(
                start, f"this expands to more than {MAX_VALUES} values. Use fewer aliases or shorter lists."
            )
        return node

    def check(self, node: yaml.Node, keys: Keys) -> None:
        if node in self.checked:
            return
        self.checked.add(node)
        if isinstance(node, yaml.ScalarNode):
            self.check_scalar(node, keys)
        elif isinstance(node, yaml.MappingNode):
            self.check_block(node, keys)
        else:
            for item in node.value:
                self.check(item, keys)

    def check_scalar(self, node: yaml.ScalarNode, keys: Keys) -> None:
        """Refuse undecoded bytes, and undo YAML 1.1's dates, octal numbers and base 60."""
        start = node.start_mark.index
        if _UNDECODED in node.value:
            raise self.refusal(
                max(start, self.text.find(_UNDECODED, start)),
                "a character is not valid UTF-8, so its meaning is unclear. Save the file as UTF-8.",
            )
        kind = node.tag.removeprefix(_TAG)
        number = kind in ("int", "float")
        if number and ":" in node.value and not holds_text(keys):
            raise self.refusal(
                start,
                f"YAML reads {node.value} under {_dotted(keys)} as a number in base 60. "
                "Write a decimal number, or put text in quotes.",
            )
        octal = re.fullmatch(r"[+-]?0[0-9_]+", node.value)
        if kind in ("timestamp", "value") or (number and (names_file(keys) or ":" in node.value)):
            node.tag = _TAG + "str"
        elif number and octal:
            node.value = re.sub(r"(?<![0-9_])[0_]+(?=[0-9])", "", node.value)

    def check_block(self, node: yaml.MappingNode, keys: Keys) -> None:
        """Refuse a key that is given twice, or between braces without a value."""
        seen: dict[Any, int] = {}
        for key_node, value_node in node.value:
            if key_node.tag == _TAG + "merge":
                self.check(value_node, keys)
                continue
            start = key_node.start_mark.index
            self.check(key_node, keys)
            key = self.construct_object(key_node, deep=True)
            try:
                first = seen.get(key)
            except TypeError:
                raise self.refusal(start, "a list or block cannot be a key. Put text in quotes.") from None
            if first is not None:
                raise self.refusal(
                    start,
                    f"{_dotted((*keys, key))} is given twice, here and on line {_line_at(self.text, first)}. "
                    "Remove one of the two.",
                )
            seen[key] = start
            gap = self.text[key_node.end_mark.index : value_node.start_mark.index]
            if node.flow_style and value_node.value == "" and ":" not in gap and node.tag == _TAG + "map":
                raise self.refusal(
                    start,
                    f"{_dotted((*keys, key))} has no value. Put a space after each colon, "
                    "and write decimals with a point.",
                )
            self.check(value_node, (*keys, key))

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        """Build one value; ``!py_eval`` and other tags can fail in any way."""
        try:
            return super().construct_object(node, deep)
        except (InputError, yaml.YAMLError):
            raise
        except Exception as error:
            raise self.refusal(
                node.start_mark.index, f"{node.tag} failed with {_describe(error)}. Correct the value."
            ) from error

    def construct_py_eval(self, node: Any) -> Any:
        return eval(str(self.construct_scalar(node)), self.context)


_Loader.add_constructor("!py_eval", _Loader.construct_py_eval)


def _children(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        return [value for _, value in node.value] + [key for key, _ in node.value if key.id != "scalar"]
    return node.value if isinstance(node, yaml.SequenceNode) else []


def _dotted(keys: Keys) -> str:
    return ".".join(map(str, keys))


def _merge(merged: dict, new: dict, mode: str, sources: tuple[str, str], keys: Keys = ()) -> None:
    """Add `new` to `merged` like TeNPy's ``merge_recursive``, which cannot compare arrays."""
    for key, value in new.items():
        if isinstance(value, dict) and isinstance(merged.get(key), dict):
            _merge(merged[key], value, mode, sources, (*keys, key))
        elif key not in merged or mode == "last":
            merged[key] = value
        elif mode == "error" and not _equal(merged[key], value):
            raise InputError(
                f"{_dotted((*keys, key))} is {merged[key]!r:.80} in {sources[0]}, but {value!r:.80} in "
                f"{sources[1]}. Remove one of the two, or choose with -m first or -m last."
            )


def _equal(a: Any, b: Any) -> bool:
    a, b = (x.tolist() if isinstance(x, np.ndarray | np.generic) else x for x in (a, b))
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_equal(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_equal, a, b))
    return a is b or (a == b) is True


def _evaluate_all(overrides: Sequence[Sequence[str]], context: dict[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, text in overrides:
        key = key.removeprefix(".")
        if not all(key.split(".")):
            raise InputError(f"-o {key}: a key is names joined by single dots, such as model_params.L.")
        try:
            value = _evaluate(key, text.strip(), context)
        except Exception as error:
            raise InputError(
                f"-o {key}: {text!r} failed with {_describe(error)}. Give a Python expression, "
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


def assign(parameters: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key, and make the blocks on the way to it."""
    *parents, last = key.split(".")
    block: dict = parameters
    for i, name in enumerate(parents):
        if block.get(name) is None:
            block[name] = {}
        block = block[name]
        if not isinstance(block, dict):
            raise InputError(
                f"-o {key}: {'.'.join(parents[: i + 1])} is not a block of keys. Override it as a whole."
            )
    block[int(last) if parents[-1:] == ["chi_list"] and last.isdecimal() else last] = value
