"""Fitting mixtures by EM, and averaging them over their number of components."""

from collections.abc import Sequence

import numpy as np

from skvcopula.utils._mixture import Mixture, normalize
from skvcopula.utils._typing import Array
from skvcopula.utils._validation import check_number, check_option

#: Added to each variance. The data is standardised, so this has no units.
RIDGE = 1e-4
_ROWS_PER_COMPONENT = 1000
_SIZES = (1, 2, 4, 8, 16, 32)
_N_FOLDS = 4
_ENOUGH_HELD_OUT = 1000
_MAX_SELECTION_ROWS = 8000
_MAX_POOLED = 48

Folds = Sequence[tuple[Array, Array]]


def make_folds(n: int, rng: np.random.Generator) -> Folds:
    """Return training and held-out positions: all folds of few rows, one of many."""
    parts = np.array_split(rng.permutation(n)[:_MAX_SELECTION_ROWS], min(_N_FOLDS, n))
    n_folds = min(len(parts), -(-_ENOUGH_HELD_OUT // len(parts[0])))
    return [
        (np.concatenate(parts[:k] + parts[k + 1 :]), parts[k]) for k in range(n_folds)
    ]


def _k_means(points: Array, size: int, rng: np.random.Generator) -> Array:
    """Return memberships after a few steps from random rows, which are seldom outliers."""
    centers = points.T[rng.choice(points.shape[1], size, replace=False)]
    for _ in range(5):
        distances = (centers**2).sum(axis=1)[:, None] - 2 * centers @ points
        shares = (distances.argmin(axis=0) == np.arange(len(centers))[:, None]) * 1.0
        shares = shares[shares.any(axis=1)]
        centers = shares @ points.T / shares.sum(axis=1)[:, None]
    return shares


def _maximize(
    points: Array, shares: Array, pulls: Array, dof: float, prior: float
) -> Mixture:
    """Do the M step. Each scatter is shrunk by ``prior`` rows of the pooled one."""
    alive = shares.sum(axis=1) > 1e-3
    counts, pulls = shares[alive].sum(axis=1), pulls[alive]
    totals = pulls.sum(axis=1)
    means = pulls @ points.T / totals[:, None]
    scatters = np.empty((len(means), len(points), len(points)))
    for k, root in enumerate(np.sqrt(pulls)):
        weighted = (points - means[k, :, None]) * root
        scatters[k] = weighted @ weighted.T
    identity = np.eye(len(points))
    pooled = scatters.sum(axis=0) / totals.sum() * (1 + identity) / 2
    covariances = (scatters + prior * pooled) / (totals + prior)[:, None, None]
    return Mixture(counts / counts.sum(), means, covariances + RIDGE * identity, dof)


def improve_mixture(
    mixture: Mixture, Y: Array, *, prior: float, max_iter: int, tol: float = 2e-4
) -> Mixture:
    """Run EM until the mean log density gains less than ``tol``."""
    points, dof, previous = np.ascontiguousarray(Y.T), mixture.dof, -np.inf
    for _ in range(max_iter):
        log_terms, squares = mixture.log_terms(points)
        shares, log_density = normalize(log_terms)
        if abs(log_density.mean() - previous) < tol:
            break
        previous = log_density.mean()
        pulls = (
            shares if np.isinf(dof) else shares * (dof + len(points)) / (dof + squares)
        )
        mixture = _maximize(points, shares, pulls, dof, prior)
    return mixture


def fit_mixture(
    Y: Array,
    size: int,
    rng: np.random.Generator,
    *,
    dof: float = np.inf,
    prior: float | None = None,
    max_iter: int = 40,
) -> Mixture:
    """Fit at most ``size`` components to standardised rows."""
    prior = default_prior(Y, size) if prior is None else prior
    points = np.ascontiguousarray(Y.T)
    shares = _k_means(points, min(size, len(Y)), rng)
    start = _maximize(points, shares, shares, dof, prior)
    return improve_mixture(start, Y, prior=prior, max_iter=max_iter)


def default_prior(Y: Array, size: int) -> float:
    """Return how many rows of shrinkage a component of a density gets."""
    return Y.shape[1] * (0.25 if size == 1 else 1.5)


def _stack(scores: Array) -> Array:
    """Weight models (rows) by their held-out log densities, and drop the slight ones."""
    weights = np.full(len(scores), 1 / len(scores))
    for _ in range(50):
        shares = normalize(scores + np.log(weights)[:, None])[0]
        weights = (shares.sum(axis=1) + 1) / (scores.shape[1] + len(scores))
    return np.where(weights > 0.08, weights, 0.0)


class MixtureSelection:
    """Mixtures of 1, 2, 4, ... components, weighted by their held-out likelihood."""

    def __init__(self, Y: Array, folds: Folds, rng: np.random.Generator) -> None:
        self._Y, self._rng = Y, rng
        self._fits: list[list[Mixture]] = []
        scores: list[Array] = []
        for size in _SIZES:
            if size > 1 and size * (Y.shape[1] + 5) > len(folds[0][0]):
                break
            fits = [fit_mixture(Y[train], size, rng) for train, _ in folds]
            held_out = [
                m.log_density(Y[f[1]]) for m, f in zip(fits, folds, strict=True)
            ]
            self._fits.append(fits)
            scores.append(np.concatenate(held_out))
            if np.argmax(np.mean(scores, axis=1)) < len(scores) - 2:
                break
        weights = _stack(np.array(scores))
        while np.dot(weights > 0, _SIZES[: len(weights)]) > _MAX_POOLED:
            weights[np.where(weights > 0, weights, 1).argmin()] = 0
        self._chosen, self._weights = np.flatnonzero(weights), weights[weights > 0]

    def of_fold(self, fold: int) -> Mixture:
        """Return the average that was fitted without a fold's held-out rows."""
        return Mixture.pool([self._fits[i][fold] for i in self._chosen], self._weights)

    def refit(self) -> Mixture:
        """Return the average, with each member carried on to all the rows it can use."""
        parts = []
        for i in self._chosen:
            start, size = self._fits[i][0], _SIZES[i]
            rows = self._rng.permutation(len(self._Y))[
                : 30_000 + _ROWS_PER_COMPONENT * size
            ]
            prior = default_prior(self._Y, size)
            parts.append(
                improve_mixture(start, self._Y[rows], prior=prior, max_iter=20)
            )
        return Mixture.pool(parts, self._weights)


def fit_average(Y: Array, n_components: int | str, rng: np.random.Generator) -> Mixture:
    """Fit a normal mixture of a given size or, for ``"auto"``, an average of sizes."""
    if isinstance(n_components, str):
        check_option("n_components", n_components, ("auto",))
        if len(Y) < _N_FOLDS:
            return fit_mixture(Y, 1, rng)
        return MixtureSelection(Y, make_folds(len(Y), rng), rng).refit()
    check_number("n_components", n_components, 1, integer=True)
    fits = [fit_mixture(Y, n_components, rng, max_iter=100) for _ in range(3)]
    return max(fits, key=lambda mixture: mixture.log_density(Y).sum())
