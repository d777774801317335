"""Read one file in TeNPy's dialect of YAML, and refuse what TeNPy would misread."""

import json
import re
from typing import Any

import yaml

from ..errors import InputError, described
from .cleaning import MAX_DEPTH, MAX_VALUES, Keys, clean, holds_text, names_file
from .nesting import dotted

MAX_FILE_BYTES = 2**20
"""The size of the largest parameter file."""

_TAG = "tag:yaml.org,2002:"
_UNDECODED = "\N{REPLACEMENT CHARACTER}"
_QUOTED_OR_ODD_SPACE = re.compile(
    r"""(?<!\w)(?:"[^"\n]*"|'[^'\n]*')"""
    r"|(?P<wide>[\u00a0\u2000-\u200a\u202f\u205f\u3000])|(?P<invisible>[\u200b\u2060\ufeff])"
)


def read_file(path: str, context: dict[str, Any]) -> dict[str, Any]:
    """The cleaned parameters of one file. ``!py_eval`` can use the names in ``context``."""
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
                f"YAML reads {node.value} under {dotted(keys)} as a number in base 60. "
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
                    f"{dotted((*keys, key))} is given twice, here and on line {_line_at(self.text, first)}. "
                    "Remove one of the two.",
                )
            seen[key] = start
            gap = self.text[key_node.end_mark.index : value_node.start_mark.index]
            if node.flow_style and value_node.value == "" and ":" not in gap and node.tag == _TAG + "map":
                raise self.refusal(
                    start,
                    f"{dotted((*keys, key))} has no value. Put a space after each colon, "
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
                node.start_mark.index, f"{node.tag} failed with {described(error)}. Correct the value."
            ) from error

    def construct_py_eval(self, node: Any) -> Any:
        return eval(str(self.construct_scalar(node)), self.context)


_Loader.add_constructor("!py_eval", _Loader.construct_py_eval)


def _children(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        return [value for _, value in node.value] + [key for key, _ in node.value if key.id != "scalar"]
    return node.value if isinstance(node, yaml.SequenceNode) else []
