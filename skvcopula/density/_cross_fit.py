"""Scoring each training row by a fit that did not see it.

A flexible model flatters its own rows, and outliers most of all. A threshold set on
such scores would flag far too many new rows, and far too few of the training outliers.
"""

from typing import Any

import numpy as np

from skvcopula.utils._typing import Array

#: No fit takes more rows than this.
MAX_ROWS = 10_000
_N_FOLDS = 5
_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def split_rows(n: int) -> tuple[list[Array], Array]:
    """Return the rows of each fit, and the number of the fit that scores each row.

    Fit 0 is the main one. Each of the others stands in for it on one fold of its rows,
    and has about four fifths as many or more; so spare rows make for fewer folds.
    """
    rows, scorers = np.arange(n), np.zeros(n, dtype=np.intp)
    seen = rows[:MAX_ROWS]
    largest_fold = n - len(seen) + -(-len(seen) // _N_FOLDS)
    folds = np.array_split(seen, -(-len(seen) // largest_fold))
    for number, fold in enumerate(folds, start=1):
        scorers[fold] = number
    return [seen, *(np.delete(rows, fold)[:MAX_ROWS] for fold in folds)], scorers


def _fingerprints(X: Array) -> Array:
    """Hash rows to single precision, so a trip through text or float32 keeps them.

    Saved models hold the results, so this function must never change.
    """
    bits = np.where(np.isnan(X), np.inf, X + 0.0).view(np.uint64)
    keys = np.zeros(len(X), dtype=np.uint64)
    for column in ((bits + np.uint64(2**28)) >> np.uint64(29)).T:
        keys = (keys ^ column) * _ODD_MULTIPLIER
        keys ^= keys >> np.uint64(32)
    return keys


def index_rows(X: Array, scorers: Array) -> dict[str, Array]:
    """Return the table by which `CrossFitted` knows the rows that need a stand-in."""
    keys, first = np.unique(_fingerprints(X[scorers > 0]), return_index=True)
    return {"keys": keys, "scorers": scorers[scorers > 0][first]}


class CrossFitted:
    """The first of ``models``, except on the rows that it was fitted to."""

    def __init__(self, models: list[Any], keys: Array, scorers: Array) -> None:
        self._models, self._keys, self._scorers = models, keys, scorers
        self.main = models[0]

    def _log_margin(self, X: Array, columns: Array) -> Array:
        keys = _fingerprints(X)
        at = np.searchsorted(self._keys[:-1], keys)
        scorers = np.where(self._keys[at] == keys, self._scorers[at], 0)
        scores = np.empty(len(X))
        for number in np.flatnonzero(np.bincount(scorers)):
            rows = scorers == number
            scores[rows] = self._models[number]._log_margin(X[rows], columns)
        return scores
