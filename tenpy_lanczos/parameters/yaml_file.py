"""Read one file in TeNPy's dialect of YAML, and refuse what TeNPy would misread."""

import json
import re
from typing import Any

import yaml

from ..errors import InputError, described
from .cleaning import MAX_DEPTH, MAX_VALUES, Keys, clean, holds_text, names_file
from .nesting import dotted

MAX_FILE_BYTES = 2**20
"""The size of the largest parameter file, 1 MiB.

The value is a round choice: a larger one admits longer lists, and spends longer on a data file that was
named by mistake.
"""

_TAG = "tag:yaml.org,2002:"
"""The prefix of the tags by which YAML names its own types."""
_UNDECODED = "\N{REPLACEMENT CHARACTER}"
"""`_read_text` puts this marker in place of bytes that do not decode."""
_QUOTED_OR_ODD_SPACE = re.compile(
    r"""(?<!\w)(?:"[^"\n]*"|'[^'\n]*')"""
    r"|(?P<wide>[\u00a0\u2000-\u200a\u202f\u205f\u3000])|(?P<invisible>[\u200b\u2060\ufeff])"
)
"""Matches quoted text, or else one of the Unicode spaces that come with text pasted from a web page."""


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
    try:
        return _CheckingYamlLoader(text, path, context).load(keys)
    except yaml.reader.ReaderError as error:
        raise InputError(
            f"{path}, line {_line_at(text, error.position)}: a control character is not allowed in YAML. "
            "Remove it, or check that this is a parameter file."
        ) from error
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(path, text, error) from error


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
    return _QUOTED_OR_ODD_SPACE.sub(_plain_space, text)


def _plain_space(match: re.Match[str]) -> str:
    """Replace a wide space by a plain one, drop an invisible one, and leave quoted text as it is."""
    if match["wide"]:
        return " "
    return "" if match["invisible"] else match[0]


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


class _CheckingYamlLoader(yaml.FullLoader):
    """Loads TeNPy's dialect of YAML, and checks the file before it builds the values.

    PyYAML first composes a tree of nodes, in which an alias is the same node as its anchor, and then
    constructs Python values from that tree. `compose_node` enforces the limits during the first step, and
    `check` walks through the tree between the two steps.
    """

    def __init__(self, text: str, path: str, context: dict[str, Any]) -> None:
        super().__init__(text)
        self.text = text
        self.path = path
        self.context = context
        self.depth = 0
        self.extents: dict[yaml.Node, tuple[int, int]] = {}
        """For each finished node, how many values and levels it holds with its aliases written out."""
        self.checked: set[yaml.Node] = set()

    def load(self, keys: Keys) -> Any:
        root = self.get_single_node()
        if root is None:
            return None
        self.check(root, keys)
        return self.construct_document(root)

    def refusal(self, index: int, message: str) -> InputError:
        """An error that names the file, and the line of the character at ``index``."""
        return InputError(f"{self.path}, line {_line_at(self.text, index)}: {message}")

    def compose_node(self, parent: Any, index: Any) -> Any:
        """Read one node, and enforce `MAX_DEPTH` and `MAX_VALUES` without expanding any alias."""
        event = self.peek_event()
        start = event.start_mark.index
        too_deep = f"nested more than {MAX_DEPTH} levels deep. Use fewer blocks and lists within one another."
        if self.depth > MAX_DEPTH:
            raise self.refusal(start, too_deep)
        self.depth += 1
        node: Any = super().compose_node(parent, index)
        self.depth -= 1
        if not isinstance(event, yaml.AliasEvent):
            self.extents[node] = self.extent_of(node)
        elif node not in self.extents:
            raise self.refusal(start, f"*{event.anchor} is used inside its own anchor. Write the value out.")
        values, levels = self.extents[node]
        if self.depth + levels > MAX_DEPTH:
            raise self.refusal(start, too_deep)
        if values > MAX_VALUES:
            raise self.refusal(
                start, f"this expands to more than {MAX_VALUES} values. Use fewer aliases or shorter lists."
            )
        return node

    def extent_of(self, node: yaml.Node) -> tuple[int, int]:
        """The number of values and of levels in a node whose children are finished."""
        children = [self.extents[child] for child in _children(node)]
        values = 1 + sum(child_values for child_values, _ in children)
        levels = max((child_levels + 1 for _, child_levels in children), default=0)
        return values, levels

    def check(self, node: yaml.Node, keys: Keys) -> None:
        """Check a node and all below it. A node that aliases share is checked only once."""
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
        """Refuse bytes that did not decode, and undo the surprises of YAML 1.1.

        That standard reads ``2024-01-31`` as a date, ``010`` as the octal number 8, and ``1:30`` as 90.
        """
        start = node.start_mark.index
        if _UNDECODED in node.value:
            raise self.refusal(
                max(start, self.text.find(_UNDECODED, start)),
                "a character is not valid UTF-8, so its meaning is unclear. Save the file as UTF-8.",
            )
        kind = node.tag.removeprefix(_TAG)
        is_number = kind in ("int", "float")
        is_base_60 = is_number and ":" in node.value
        if is_base_60 and not holds_text(keys):
            raise self.refusal(
                start,
                f"YAML reads {node.value} under {dotted(keys)} as a number in base 60. "
                "Write a decimal number, or put text in quotes.",
            )
        is_date_or_equals_sign = kind in ("timestamp", "value")
        has_leading_zeros = re.fullmatch(r"[+-]?0[0-9_]+", node.value)
        if is_date_or_equals_sign or is_base_60 or (is_number and names_file(keys)):
            node.tag = _TAG + "str"
        elif is_number and has_leading_zeros:
            node.value = re.sub(r"(?<![0-9_])[0_]+(?=[0-9])", "", node.value)

    def check_block(self, node: yaml.MappingNode, keys: Keys) -> None:
        """Refuse a key that is given twice, and a key that stands between braces without a value."""
        seen: dict[Any, int] = {}  # This holds the place in the text of each key so far.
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
            if self.lacks_value(node, key_node, value_node):
                raise self.refusal(
                    start,
                    f"{dotted((*keys, key))} has no value. Put a space after each colon, "
                    "and write decimals with a point.",
                )
            self.check(value_node, (*keys, key))

    def lacks_value(self, block: yaml.MappingNode, key_node: Any, value_node: Any) -> bool:
        """Whether a key between braces has no colon after it, as YAML reads ``{L:8}`` and ``{J: 0,5}``."""
        is_in_braces = bool(block.flow_style) and block.tag == _TAG + "map"
        gap = self.text[key_node.end_mark.index : value_node.start_mark.index]
        return is_in_braces and value_node.value == "" and ":" not in gap

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        """Build one value. Whatever ``!py_eval`` or another tag raises is reported with its line."""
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


_CheckingYamlLoader.add_constructor("!py_eval", _CheckingYamlLoader.construct_py_eval)


def _children(node: yaml.Node) -> list[yaml.Node]:
    """The nodes directly below a node. A plain key does not count as a value, and is left out."""
    if isinstance(node, yaml.MappingNode):
        return [value for _, value in node.value] + [key for key, _ in node.value if key.id != "scalar"]
    return node.value if isinstance(node, yaml.SequenceNode) else []
