"""Give each parameter the type that its author meant.

YAML reads ``None`` and ``0.5j`` as text, and under ``tenpy-run`` also ``1e-10``. TeNPy only warns about a
wrong type. What a text stands for depends on the keys above it, so each rule here is a pattern for keys.
"""

import math
import numbers
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from .declaring import LARGEST

MAX_DEPTH = 50
"""The most levels of blocks and lists within one another. An alias within its own anchor has no end."""
MAX_VALUES = 250_000
"""The most values, with every alias written out, which can make a short file huge. An array counts as one."""

Keys = tuple[Any, ...]
"""The keys that lead to a value, outermost first. Indices into lists are left out."""

# These keys hold the name of a file or folder.
_FILE_KEY = re.compile(r"(.*_)?(filename|file|directory|dir|path)|tmpdir")
# At any depth below these keys, text stays text even if it looks like a number.
_TEXT_KEY = re.compile(
    r"output_filename_params|log_params|job_config|format_strs|recursive_keys|separator"
    r"|opnames?|ops?[12]?|(results|data)_key|name|label"
    r"|product_state|full_empty|fill_where|up|down|lonely_state"
)
# These keys hold integers, so that 1e3 becomes 1000.
_INTEGER_KEY = re.compile(
    r"chi|chi_(max|min|list)|L[xy]?|.*_sweeps|.*_sites|refit(s|_steps)|workers|l|u|offsets|(lat|mps)_idx|index"
    r"|random_seed|N_(steps|max|min|cache|sweeps_check|ladder_legs|excitations)|Nmax|n_max|max_N_for_ED"
    r"|disable_after|norm_tol_iter|start_env|update_env|cache_threshold_chi|max_errors_before_abort"
)
# At any depth below these keys, text such as 1+0.5j is a complex number.
_COMPLEX_KEY = re.compile(r"model_params|coefficients|strength|cell_factors")
# At any depth below these keys, infinity is refused.
_FINITE_KEY = re.compile(r"model_params|operator")

# HDF5 ends a text at NUL. A byte that is not UTF-8 is read as a surrogate, which has no encoding.
_UNSTORABLE = re.compile(r"[\x00\ud800-\udfff]")

# These patterns match the ways to write a number, and a momentum such as 3pi/4.
_UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_INTEGER = re.compile(r"[+-]?[0-9]{1,100}")
_REAL = re.compile(rf"[+-]?(?:{_UNSIGNED}|(?i:nan|inf|infinity))", re.ASCII)
_COMPLEX = re.compile(
    rf"[+-]?(?:{_UNSIGNED} *[+-] *)?{_UNSIGNED}[jJ]|[+-]?{_UNSIGNED}[jJ] *[+-] *{_UNSIGNED}"
)
_FACTOR = rf"(?:{_UNSIGNED}(?: *pi)?|pi)"
_PRODUCT = re.compile(rf"[+-]? *{_FACTOR}(?: *[*/] *{_FACTOR})*")


def clean(parameters: Mapping) -> dict[str, Any]:
    """A copy of `parameters` with numbers, integers and None in place of their look-alikes.

    Cleaning again changes nothing. The copy shares no dict or list with `parameters` or within itself, while
    arrays and other objects are passed on as they are. `InputError` is raised for a number without a meaning,
    such as NaN, and for text that an output cannot store.
    """
    return _Cleaner().copy(parameters, (), "", 0)


def names_file(keys: Keys) -> bool:
    """Whether the value under `keys` is the name of a file or folder."""
    return _any_key_matches(keys[-1:], _FILE_KEY)


def holds_text(keys: Keys) -> bool:
    """Whether text under `keys` stays text even if it looks like a number."""
    return names_file(keys) or _any_key_matches(keys, _TEXT_KEY) or ("operator" in keys and "labels" in keys)


def parse_momentum(value: Any, key: str) -> float:
    """The momentum that a number or a text under the dotted ``key`` stands for.

    Text is a product of numbers and at most one pi, read from left to right: ``-pi/2``, ``3π/4``, ``3*Pi/4``,
    ``0.25*pi``, ``3/4 pi``, ``1.57``. It is never run as code.
    """
    k = math.nan
    try:
        if isinstance(value, str):
            k = _evaluate_product(value)
        elif isinstance(value, numbers.Real) and not isinstance(value, bool):
            k = float(value)
    except ArithmeticError:
        k = math.nan
    if not math.isfinite(k):
        raise InputError(
            f"{key}: {value!r:.80} is not a momentum. "
            "Give a finite number, or a multiple of pi such as pi, -pi/2, 3pi/4 or 0.25*pi."
        )
    return k


def _evaluate_product(text: str) -> float:
    """The value of a product of numbers and at most one pi, or NaN for other text."""
    text = " ".join(text.lower().split())
    for written, plain in [("π", "pi"), ("np.pi", "pi"), ("\N{MINUS SIGN}", "-"), ("·", "*"), ("×", "*")]:
        text = text.replace(written, plain)
    if not _PRODUCT.fullmatch(text) or text.count("pi") > 1 or re.search("/ *pi", text):
        return math.nan
    product = -1.0 if text.startswith("-") else 1.0
    for divide, word in re.findall(rf"(/?) *({_UNSIGNED}|pi)", text):
        factor = math.pi if word == "pi" else float(word)
        product = product / factor if divide else product * factor
    return product


class _Cleaner:
    """Makes one cleaned copy of nested parameters, and counts the values on the way.

    In its methods, ``keys`` lead to the value at hand and select the rules for it. ``where`` is the same
    place as an error message spells it, with the indices into lists.
    """

    def __init__(self) -> None:
        self.count = 0

    def copy(self, value: Any, keys: Keys, where: str, depth: int) -> Any:
        self.count += 1
        if depth > MAX_DEPTH:
            raise InputError(
                f"{where:.80}: nested more than {MAX_DEPTH} levels deep. "
                "Look for an alias that is used inside its own anchor."
            )
        if self.count > MAX_VALUES:
            raise InputError(
                f"{where:.80}: the parameters hold more than {MAX_VALUES} values. "
                "Use fewer aliases, or give long lists as NumPy arrays."
            )
        if isinstance(value, Mapping):
            return self.copy_block(dict(value), keys, where, depth)
        if isinstance(value, list) or type(value) is tuple:
            items = [self.copy(item, keys, f"{where}[{i}]", depth + 1) for i, item in enumerate(value)]
            return items if isinstance(value, list) else tuple(items)
        return _clean_leaf(value, keys, where)

    def copy_block(self, block: dict, keys: Keys, where: str, depth: int) -> dict:
        result = {}
        for key, value in block.items():
            _refuse_unstorable(key, f"a key of {where or 'the parameters'}")
            place = f"{where}.{key}" if where else str(key)
            if keys[-1:] == ("chi_list",):  # The keys of this block are numbers of sweeps.
                key = _clean_leaf(key, keys, place)
                if key in result:
                    raise InputError(f"{place}: sweep {key} is given twice. Remove one of the two.")
            if keys == ("sequential",) and key == "value_lists" and (scanned := _scanned_keys(block)):
                # The values of a scan follow the rules of the key under which TeNPy will put them.
                result[key] = [
                    self.copy(values, target, f"{place}[{i}]", depth + 2)
                    for i, (target, values) in enumerate(zip(scanned, value, strict=True))
                ]
            else:
                result[key] = self.copy(value, (*keys, key), place, depth + 1)
        return result


def _scanned_keys(sequential: dict) -> list[Keys]:
    """For each of the ``value_lists``, the keys that it varies. Without plain lists the result is empty."""
    names, value_lists = sequential.get("recursive_keys"), sequential["value_lists"]
    if not isinstance(names, list | tuple) or not isinstance(value_lists, list | tuple):
        return []
    if len(names) != len(value_lists):
        raise InputError(
            f"sequential.value_lists has {len(value_lists)} entries for {len(names)} recursive_keys. "
            "Give one list of values for each key, as in [[0.5, 1.0]]."
        )
    separator = str(sequential.get("separator") or ".")
    return [tuple(str(name).split(separator)) for name in names]


def _clean_leaf(value: Any, keys: Keys, where: str) -> Any:
    """Clean a value that is neither a block nor a list."""
    _refuse_unstorable(value, where)
    if isinstance(value, str):
        if value == "None" and "job_config" not in keys[:-1]:
            return None
        if holds_text(keys):
            return value
        value = _read_number(value, allow_complex=_any_key_matches(keys, _COMPLEX_KEY))
    if isinstance(value, float | complex | np.inexact | np.ndarray):
        return _clean_floats(value, keys, where)
    return value


def _refuse_unstorable(value: Any, where: str) -> None:
    """The output stores all parameters, so text that it cannot hold would make every save fail."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "OSU":
        value = value.ravel().tolist()
    for item in value if isinstance(value, list | set) else [value]:
        text = item.decode("latin-1") if isinstance(item, bytes) else item
        if isinstance(text, str | os.PathLike) and (found := _UNSTORABLE.search(str(text))):
            raise InputError(
                f"{where} is {item!r:.60}, and an output cannot store the character {found[0]!r}. Remove it."
            )


def _clean_floats(value: Any, keys: Keys, where: str) -> Any:
    """Refuse numbers without a meaning, and turn whole floats under an integer option into integers."""
    array = np.asarray(value)
    if array.dtype.kind not in "fc":
        return value
    if not np.isfinite(array).all():
        if np.isnan(array).any():
            raise InputError(f"{where}: NaN is not allowed. Give a number, or null for no value.")
        if _any_key_matches(keys, _FINITE_KEY):
            raise InputError(f"{where}: infinity is not allowed here. Give a finite number.")
    elif "model_params" in keys and (np.abs(array) > LARGEST).any():
        raise InputError(f"{where} is {value!r:.60}. Give numbers below {LARGEST:g} in size.")
    elif array.dtype.kind == "f" and _holds_integers(keys) and (array % 1 == 0).all():
        if array.ndim == 0:
            return int(array)
        if (np.abs(array) < 2.0**63).all():  # Larger numbers would overflow NumPy's int64.
            return array.astype(int)
    return value


def _read_number(text: str, *, allow_complex: bool) -> Any:
    """The number that `text` spells, or else `text`."""
    plain = text.strip().replace("\N{MINUS SIGN}", "-")
    if _INTEGER.fullmatch(plain):
        return int(plain)
    if _REAL.fullmatch(plain):
        return float(plain)
    if plain.startswith("(") and plain.endswith(")"):
        plain = plain[1:-1]
    if allow_complex and _COMPLEX.fullmatch(plain):
        return sum(complex(part) for part in re.findall(rf"[+-]?{_UNSIGNED}[jJ]?", plain.replace(" ", "")))
    return text


def _holds_integers(keys: Keys) -> bool:
    return "job_config" not in keys and ("chi_list" in keys or _any_key_matches(keys[-1:], _INTEGER_KEY))


def _any_key_matches(keys: Keys, pattern: re.Pattern[str]) -> bool:
    return any(isinstance(key, str) and pattern.fullmatch(key) for key in keys)
