"""Rows grouped by which of their columns are present."""

from collections.abc import Callable

import numpy as np

from skvcopula.utils._typing import Array


def by_pattern(function: Callable[[Array, Array], Array], X: Array) -> Array:
    """Call ``function(rows, columns)`` for each set of columns that rows have."""
    present = ~np.isnan(X)
    if present.all():
        return function(X, np.arange(X.shape[1]))
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    codes = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[
        1
    ]
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    parts = [function(X[rows], np.flatnonzero(present[rows[0]])) for rows in groups]
    return np.concatenate(parts)[np.argsort(order)]
