"""Reading one parameter file. It is YAML 1.2, with TeNPy's ``!py_eval``, and with ``yes`` and ``no``."""

import json
import re
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.constructor import BaseConstructor, Constructor, DuplicateKeyError
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode
from ruamel.yaml.reader import ReaderError
from ruamel.yaml.resolver import VersionedResolver

from ..errors import InputError, described
from .cleaning import Keys, clean, holds_text, names_file
from .nesting import dotted

MAX_FILE_BYTES = 2**20
"""A larger file is probably a data file that was named by mistake."""

_TAG = "tag:yaml.org,2002:"
"""The prefix of the tags by which YAML names its own types."""
_YES_OR_NO = re.compile("[Yy]es|YES|[Nn]o|NO|[Oo]n|ON|[Oo]ff|OFF")
_TIME_OF_DAY = re.compile(r"[+-]?[0-9]+(:[0-5]?[0-9])+(\.[0-9]*)?")
_QUOTED_OR_ODD_SPACE = re.compile(
    r"""(?<!\w)(?:"[^"\n]*"|'[^'\n]*')"""
    r"|(?P<wide>[\u00a0\u2000-\u200a\u202f\u205f\u3000])|(?P<invisible>[\u200b\u2060\ufeff])"
)
"""It matches quoted text, or else one of the Unicode spaces that come with text pasted from a web page."""


def read_file(path: str, context: dict[str, Any]) -> dict[str, Any]:
    """The cleaned parameters of one file. ``!py_eval`` can use the names in ``context``."""
    content = read_value(_read_text(path), path, context)
    if content is None or (isinstance(content, dict) and not content):
        raise InputError(f"{path} holds no parameters. Add lines of the form 'key: value', or leave it out.")
    if not isinstance(content, dict):
        raise InputError(f"{path} must consist of 'key: value' lines, with a space after each colon.")
    try:
        return clean(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def read_value(text: str, path: str, context: dict[str, Any], keys: Keys = ()) -> Any:
    """The value, not yet cleaned, of YAML ``text`` under ``keys``. Errors name ``path`` as its source."""
    yaml = YAML(typ="safe", pure=True)
    yaml.Resolver, yaml.Constructor = _Version12, _Values
    yaml.constructor.context = context
    try:
        if (root := yaml.compose(text)) is None:
            return None
        _interpret(root, keys, set())
        return yaml.constructor.construct_document(root)
    except RecursionError:
        raise InputError(f"{path} is nested too many levels deep. Check its brackets.") from None
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}, line {line}: a control character is not allowed. Remove it.") from error
    except MarkedYAMLError as error:
        raise InputError(f"{path}, line {error.problem_mark.line + 1}: {_explained(error, text)}") from error


def _read_text(path: str) -> str:
    """A file's text, with plain spaces, and with a replacement character for bytes that do not decode."""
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
    text = data.decode(json.detect_encoding(data), errors="replace")  # YAML has the same encodings as JSON.
    return _QUOTED_OR_ODD_SPACE.sub(lambda m: " " if m["wide"] else "" if m["invisible"] else m[0], text)


class _Mistake(MarkedYAMLError):
    """A file is valid YAML, but cannot mean what its author meant."""

    def __init__(self, node: Node, message: str) -> None:
        super().__init__(problem=message, problem_mark=node.start_mark)


def _explained(error: MarkedYAMLError, text: str) -> str:
    if isinstance(error, _Mistake):
        return error.problem
    if isinstance(error, DuplicateKeyError):
        return f"{error.problem.partition(' with value ')[0]}. Remove one of the two."
    if text.startswith("\t", error.problem_mark.index):
        return "YAML does not allow a tab here. Replace it by spaces."
    context = f"{error.context} from line {error.context_mark.line + 1}, " if error.context_mark else ""
    return f"broken YAML ({context}{error.problem}). Check the indentation, colons, brackets and quotes."


def _interpret(node: Node, keys: Keys, seen: set[Node]) -> None:
    """Refuse the typing errors in a node and below it, and mend its types. Aliases share their node."""
    if node in seen:
        return
    seen.add(node)
    if isinstance(node, ScalarNode):
        _interpret_scalar(node, keys)
    elif isinstance(node, MappingNode):
        for key, value in node.value:
            if not isinstance(key, ScalarNode):
                raise _Mistake(key, "a list or block cannot be a key. Put text in quotes.")
            inner = keys if key.tag == _TAG + "merge" else (*keys, key.value)
            if _lacks_colon(node, key, value):
                raise _Mistake(
                    key,
                    f"{dotted(inner)} has no value. Put a space after each colon, "
                    "and write decimals with a point.",
                )
            _interpret(key, keys, seen)
            _interpret(value, inner, seen)
    else:
        for item in node.value:
            _interpret(item, keys, seen)


def _lacks_colon(block: MappingNode, key: Node, value: Node) -> bool:
    """Whether a key between braces has no colon after it, as YAML reads ``{L:8}`` and ``{J: 0,5}``."""
    gap = key.end_mark.buffer[key.end_mark.pointer : value.start_mark.pointer]
    return bool(block.flow_style) and block.tag == _TAG + "map" and value.value == "" and ":" not in gap


def _interpret_scalar(node: ScalarNode, keys: Keys) -> None:
    if "\N{REPLACEMENT CHARACTER}" in node.value:
        raise _Mistake(node, "a character is not valid UTF-8. Save the file as UTF-8.")
    if node.style is not None or not str(node.tag).startswith(_TAG):  # It is quoted, or an expression.
        return
    if node.value.startswith(tuple("“”„‘’‚")):
        raise _Mistake(node, f"{node.value} has curly quotes. Use straight ones, or none.")
    if _TIME_OF_DAY.fullmatch(node.value) and not holds_text(keys):
        raise _Mistake(
            node,
            f"TeNPy would read {node.value} under {dotted(keys)} as a number in base 60. "
            "Write a decimal number, or put text in quotes.",
        )
    kind = str(node.tag).removeprefix(_TAG)
    if kind in ("timestamp", "value") or (kind in ("int", "float") and names_file(keys)):
        node.tag = _TAG + "str"  # A folder may be called 2024-01-31 or 1.10.
    elif _YES_OR_NO.fullmatch(node.value):
        node.tag = _TAG + "bool"


class _Version12(VersionedResolver):
    """Even in a file that declares YAML 1.1, ``010`` is ten, and the key ``n`` is no truth value."""

    processing_version = (1, 2)


class _Values(Constructor):
    """It builds the values, with the tags that TeNPy knows, such as ``!!python/tuple`` and ``!py_eval``."""

    context: dict[str, Any]

    def construct_py_eval(self, node: ScalarNode) -> Any:
        return eval(self.construct_scalar(node), self.context)

    def construct_object(self, node: Any, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except MarkedYAMLError:
            raise
        except Exception as error:
            raise _Mistake(node, f"{node.tag} failed with {described(error)}. Correct the value.") from error

    def flatten_mapping(self, node: Any) -> None:
        """ruamel.yaml looks for no duplicate keys in a block that merges another with ``<<``."""
        own = [(key, value) for key, value in node.value if key.tag != _TAG + "merge"]
        if len(own) < len(node.value):
            BaseConstructor.construct_mapping(self, MappingNode(node.tag, own, node.start_mark))
        super().flatten_mapping(node)


_Values.add_constructor("!py_eval", _Values.construct_py_eval)
