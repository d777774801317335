"""Finding the class that a parameter such as ``model_class`` names, with advice if that fails."""

from collections.abc import Iterator
from typing import Any

from tenpy.tools.misc import find_subclass

from ..errors import InputError
from .declaring import closest


def find_class(base: type, name: Any, key: str) -> Any:
    """The subclass of ``base`` that is called ``name``, by TeNPy's rules. ``name`` may also be a class.

    Raises
    ------
    InputError
        If no class has that name, or several have. The message names the parameter ``key``.
    """
    if not isinstance(name, str | type):
        raise InputError(f"{key} is {name!r:.60}. Give the name of a subclass of {base.__name__}.")
    try:
        return find_subclass(base, name)
    except ValueError:
        known = set(_with_all_subclasses(base))
    namesakes = sorted(f"{cls.__module__}.{cls.__qualname__}" for cls in known if cls.__name__ == name)
    if namesakes:
        advice = "Rename your own."
        if len(set(namesakes)) < len(namesakes):
            advice = "A class that is defined twice counts twice: restart Python, or rename it."
        raise InputError(
            f"{key}: {len(namesakes)} classes are called {name}: {' and '.join(namesakes)}. {advice}"
        )
    meant = closest(name, sorted(cls.__name__ for cls in known))
    suggestion = f"Did you mean {meant}? " if meant else ""
    raise InputError(
        f"{key}: no subclass of {base.__name__} is called {name}. "
        f"{suggestion}Import a class of your own with -i."
    )


def _with_all_subclasses(base: type[object]) -> Iterator[type]:
    yield base
    for child in base.__subclasses__():
        yield from _with_all_subclasses(child)
