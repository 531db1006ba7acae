"""Blocks, input checks, stable special functions, saving and progress."""

from skvcopula.utils._persistence import FORMAT_VERSION, restore

__all__ = ["FORMAT_VERSION", "restore"]
