"""Keeping TeNPy from warning about options that the user cannot help.

TeNPy's ``Config`` warns of every option that was never read. To "touch" an option marks it as read.
"""

from collections.abc import Mapping

from tenpy.tools.params import Config


def touch_all(config: Config) -> None:
    """Mark all options as read, also those of nested blocks."""
    touch_all_but(config, {})


def touch_all_but(config: Config, given: Mapping) -> None:
    """Mark all options as read except those that the user has ``given``.

    TeNPy then still warns of a user's unused option, but not of a default that this package filled in.
    """
    config.touch(*(key for key in config if key not in given))
    for key, value in config.options.items():
        if isinstance(value, Config):
            inner = given.get(key)
            touch_all_but(value, inner if isinstance(inner, Mapping) else {})
