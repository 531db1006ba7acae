"""A score split into its columns, the inside of its blocks, and what lies between."""

from typing import Any

import numpy as np

from skvcopula.utils._typing import Array


def score_terms(model: Any, blocks: list[Array], X: Array, columns: Array) -> Array:
    """Return a term for each column, each block, and the blocks together.

    They come from the model's own margins, so they add up to its score of ``columns``.
    An absent column's term is zero.
    """
    d = X.shape[1]
    terms = np.zeros((len(X), d + len(blocks) + 1))
    for j in columns:
        terms[:, j] = model._log_margin(X, np.array([j]))
    # A value outside the support has all the blame: nothing is left to share out.
    inside = np.isfinite(terms).all(axis=1)
    if inside.any():
        X, parts = X[inside], terms[inside]
        for k, block in enumerate(blocks):
            if len(present := np.intersect1d(block, columns)) > 1:
                alone = parts[:, present].sum(axis=1)
                parts[:, d + k] = model._log_margin(X, present) - alone
        if sum(np.isin(block, columns).any() for block in blocks) > 1:
            parts[:, -1] = model._log_margin(X, columns) - parts.sum(axis=1)
        terms[inside] = parts
    return terms
