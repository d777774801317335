"""TeNPy warns of every option that was never read. These keep it from blaming the wrong ones."""

from collections.abc import Mapping

from tenpy.tools.params import Config


def touch_all(config: Config) -> None:
    touch_all_but(config, {})


def touch_all_but(config: Config, given: Mapping) -> None:
    """Mark as read all options but those ``given``, as the defaults that this package has filled in."""
    config.touch(*(key for key in config if key not in given))
    for key, value in config.options.items():
        if isinstance(value, Config):
            inner = given.get(key)
            touch_all_but(value, inner if isinstance(inner, Mapping) else {})
