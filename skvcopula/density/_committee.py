"""The detector's default model: a weighted mean of several log densities.

A mean of densities is high wherever one member is fooled. A mean of their logs is high
only where all agree, which is what withstands outliers among the training rows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import gammaln

from skvcopula.density._missing import by_pattern
from skvcopula.margins import KernelMargin
from skvcopula.margins._base import location_and_scale
from skvcopula.utils._mixture import Mixture, by_tiles
from skvcopula.utils._mixture_fit import fit_mixture
from skvcopula.utils._typing import Array

_SIZES = (1, 2, 4, 8, 16)
_DOF = 15.0
_KERNEL_DOF = 3.0
_N_CENTERS = 512
_MAX_ROWS = 10_000
#: The weights of the mixtures together, of independent margins, and of the kernels.
_WEIGHTS = np.array([1.0, 0.4, 0.4]) / 1.8
#: A component with less than this part of an equal share is taken for outliers.
_SMALL = 0.4
#: Beyond this many standard deviations a column is on a logarithmic scale.
_KNEE = 10.0
_CLIP = 30.0


def _standardize(X: Array, location: Array, scale: Array) -> Array:
    with np.errstate(over="ignore"):
        ratio = np.clip((X - location) / (scale * _KNEE), -1e300, 1e300)
    return _KNEE * np.arcsinh(ratio)


def _column_units(x: Array) -> tuple[float, float]:
    """Return the median, and a standard deviation that gross errors cannot inflate."""
    center, spread = location_and_scale(x)
    clipped = np.clip(x - center, -_CLIP * spread, _CLIP * spread) / spread
    return center, spread * (float(clipped.std()) or 1.0)


def _complete(law: Mixture, Y: Array, rng: np.random.Generator) -> Array:
    return by_pattern(lambda rows, known: law.complete(known, rows[:, known], rng), Y)


def _fill(Y: Array, rng: np.random.Generator) -> Array:
    """Replace NaN by draws given the rest of the row: stochastic EM on a mixture."""
    if not np.isnan(Y).any():
        return Y
    filled = np.where(np.isnan(Y), rng.standard_normal(Y.shape), Y)
    for size in (1, 1, 1, 4, 4):
        law = fit_mixture(filled, size, rng, dof=_DOF, max_iter=5)
        filled = _complete(law, Y, rng)
    return filled


def _fit_member(Y: Array, size: int, rng: np.random.Generator) -> dict[str, Array]:
    size = min(size, max(len(Y) // 4, 1))
    law = fit_mixture(Y, size, rng, dof=_DOF, prior=1.0, max_iter=8)
    law = law.keep(law.weights >= min(_SMALL / len(law.weights), 0.15))
    return {"weights": law.weights, "means": law.means, "covariances": law.covariances}


def _squared_distances(centers: Array) -> Callable[[Array], Array]:
    """Return a function from points (columns) to their distances from the centres."""
    left = np.column_stack(
        [-2 * centers, (centers**2).sum(axis=1), np.ones(len(centers))]
    )

    def distances(points: Array) -> Array:
        ones = np.ones(points.shape[1])
        return left @ np.vstack([points, ones, (points**2).sum(axis=0)])

    return distances


def fit_committee(X: Array, rng: np.random.Generator) -> dict[str, Any]:
    """Return the fitted state of a `Committee`, in plain containers."""
    units = [_column_units(x[~np.isnan(x)]) for x in X.T]
    location, scale = np.array(units).T
    Y = _standardize(X[rng.permutation(len(X))[:_MAX_ROWS]], location, scale)
    Y = _fill(Y, rng)
    centers = Y[:_N_CENTERS]
    neighbours = np.sort(_squared_distances(centers)(centers.T), axis=0)[:3][-1]
    margin = {"bandwidth": 1.0, "adaptive": False}
    return {
        "location": location,
        "scale": scale,
        "range": (np.nanmin(X, axis=0), np.nanmax(X, axis=0)),
        "margins": [KernelMargin(**margin).fit(y) for y in Y.T],
        "mixtures": [_fit_member(Y, size, rng) for size in _SIZES],
        "centers": centers.copy(),
        "variance": max(float(np.median(neighbours)) / Y.shape[1], 1e-3),
    }


class Committee:
    """Student mixtures of several sizes, independent margins, and kernels on rows."""

    def __init__(self, state: dict[str, Any]) -> None:
        self._state = state
        self._mixtures = [Mixture(**part, dof=_DOF) for part in state["mixtures"]]

    def _kernels(self, Y: Array, columns: Array) -> Array:
        """Sum Student kernels but the largest, so that a row cannot vouch for itself."""
        centers, d = self._state["centers"][:, columns], len(columns)
        width, power = _KERNEL_DOF * self._state["variance"], (_KERNEL_DOF + d) / 2
        distances = _squared_distances(centers)

        def log_sum(tile: Array) -> Array:
            squares = distances(tile)
            squares[squares.argmin(axis=0), np.arange(tile.shape[1])] = np.inf
            squares += width
            nearest = squares.min(axis=0)
            total = ((nearest / squares) ** power).sum(axis=0)
            return np.log(total) - power * np.log(nearest / width)

        constant = (
            gammaln(power) - gammaln(_KERNEL_DOF / 2) - d / 2 * np.log(np.pi * width)
        )
        return by_tiles(log_sum, Y) + constant - np.log(len(centers) - 1)

    def fill(self, X: Array, rng: np.random.Generator) -> Array:
        """Return a copy with NaN replaced by draws given the rest of the row."""
        location, scale = self._state["location"], self._state["scale"]
        if not np.isnan(X).any():
            return X.copy()
        Y = _complete(self._mixtures[2], _standardize(X, location, scale), rng)
        drawn = location + scale * _KNEE * np.sinh(np.clip(Y / _KNEE, -20, 20))
        drawn = np.clip(drawn, *self._state["range"])
        return np.where(np.isnan(X), drawn, X)

    def members(self, X: Array, columns: Array) -> list[Array]:
        state = self._state
        Y = _standardize(
            X[:, columns], state["location"][columns], state["scale"][columns]
        )
        laws = self._mixtures
        if len(columns) < X.shape[1]:
            laws = [law.margin(columns) for law in laws]
        mixtures = sum(law.log_density(Y) for law in laws) / len(laws)
        margins = sum(
            state["margins"][j]._logpdf(y)
            for j, y in zip(columns, Y.T.copy(), strict=True)
        )
        return [mixtures, margins, self._kernels(Y, columns)]

    def _log_margin(self, X: Array, columns: Array) -> Array:
        """Return the score of some columns of whole rows, in standardised units."""
        if not len(columns):
            return np.zeros(len(X))
        return sum(
            w * m for w, m in zip(_WEIGHTS, self.members(X, columns), strict=True)
        )
