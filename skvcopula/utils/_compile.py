"""Compilation with numba. Only kernel modules import this, and they load lazily."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba


def jit(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile on first use, without the GIL, and cache the code where that is possible.

    numba tries the package's folder and then the user's cache folder. Where neither
    is writable it refuses to cache, and each process compiles for itself.
    """
    if function is None:
        return partial(jit, **options)
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
