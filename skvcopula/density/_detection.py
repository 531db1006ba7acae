"""The models that a detector scores by, and what is computed from any of them.

A model has one method, ``_log_margin(X, columns)``: its score of some of the columns.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skvcopula.density._committee import Committee, fill_gaps, fit_committee
from skvcopula.density._density import VectorCopulaDensity
from skvcopula.density._missing import by_pattern
from skvcopula.density._mixed import Lenient
from skvcopula.utils._batches import map_rows
from skvcopula.utils._random import make_rng
from skvcopula.utils._typing import Array, Labels

#: A density is not fitted to rows this many interquartile ranges under the quartile.
_FENCE = 3.0


class _WithLevels:
    """The committee on continuous columns, times the mass of the rest given them."""

    def __init__(self, committee: Committee, density: VectorCopulaDensity) -> None:
        self._committee, self._density = committee, density

    def _log_margin(self, X: Array, columns: Array) -> Array:
        continuous = np.setdiff1d(columns, self._density.discrete_)
        score = self._committee._log_margin(X, continuous)
        if len(continuous) < len(columns):
            joint = Lenient(self._density)._log_margin(X, columns)
            score += joint - self._density._log_margin(X, continuous)
        return score


def fit_parts(
    X: Array, density: VectorCopulaDensity | None, labels: Labels, seed: int
) -> tuple[dict[str, Any], VectorCopulaDensity | None]:
    """Fit the committee and, if one is wanted, a density to the rows that it passes."""
    state = fit_committee(X, make_rng(seed))
    if density is None:
        return state, None
    # A rare level is no reason to drop a row: it would lose the mass that it has.
    columns = np.setdiff1d(np.arange(X.shape[1]), density.discrete)
    score = partial(Committee(state)._log_margin, columns=columns)
    scores = map_rows(score, fill_gaps(X, make_rng(seed)))
    low, high = np.quantile(scores, [0.25, 0.75])
    kept = X[scores >= low - _FENCE * (high - low)]
    table = kept if labels is None else pd.DataFrame(kept, columns=labels)
    return state, clone(density).set_params(random_state=seed).fit(table)


def assemble(
    state: dict[str, Any], density: VectorCopulaDensity | None, *, default: bool
) -> Any:
    """Return the model that the results of `fit_parts` make."""
    if density is None:
        return Committee(state)
    return _WithLevels(Committee(state), density) if default else Lenient(density)


def comparable_scores(model: Any, reference: Array, X: Array) -> Array:
    """Score rows; with NaN, take the complete score of equal rank in ``reference``."""
    d, tables = X.shape[1], {}

    def table(columns: Array) -> Array:
        if (key := columns.tobytes()) not in tables:
            tables[key] = np.sort(model._log_margin(reference, columns))
        return tables[key]

    def score(rows: Array, columns: Array) -> Array:
        scores = model._log_margin(rows, columns)
        if len(columns) == d:
            return scores
        own, complete = table(columns), table(np.arange(d))
        # Beyond the reference rows the shift stays as it is at their end.
        return scores + np.interp(scores, own, complete - own)

    return map_rows(lambda rows: by_pattern(score, rows), X)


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
