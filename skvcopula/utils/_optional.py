"""Imports of the packages that come with an extra."""

from importlib import import_module
from typing import Any


def import_extra(module: str, extra: str) -> Any:
    """Import a module, or say which command installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}, from skvcopula's {extra!r} extra. Install it with "
            f'`pip install {package}`, or `pip install ".[{extra}]"` in a clone.'
        ) from error
