"""Simulated blocks that are hard for an assignment solver in different ways."""

import numpy as np


def _normal(rng, n, d):
    """Draw normal columns with correlation 0.6."""
    return np.sqrt(0.6) * rng.normal(size=(n, 1)) + np.sqrt(0.4) * rng.normal(
        size=(n, d)
    )


def _student(rng, n, d, dof):
    return _normal(rng, n, d) / np.sqrt(rng.chisquare(dof, size=(n, 1)) / dof)


def _clusters(rng, n, d, spread):
    centers = 5 * rng.normal(size=(6, d))
    return centers[rng.integers(6, size=n)] + spread * _normal(rng, n, d)


SHAPES = {
    "student": lambda rng, n, d: _student(rng, n, d, 5),
    "skewed": lambda rng, n, d: np.exp(1.5 * _normal(rng, n, d)),
    "clustered": lambda rng, n, d: _clusters(rng, n, d, 0.3),
    "tight clusters": lambda rng, n, d: _clusters(rng, n, d, 1e-6),
    "cauchy": lambda rng, n, d: _student(rng, n, d, 1),
    "rounded": lambda rng, n, d: np.round(_student(rng, n, d, 5), 1),
    "integers": lambda rng, n, d: np.round(_student(rng, n, d, 5)),
    "mostly zero": lambda rng, n, d: _normal(rng, n, d) * (rng.random((n, 1)) < 0.4),
    "collinear": lambda rng, n, d: rng.normal(size=(n, 1)) * np.arange(1, d + 1),
    "nearly collinear": lambda rng, n, d: (
        rng.normal(size=(n, 1)) + 1e-3 * rng.normal(size=(n, d))
    ),
    "constant column": lambda rng, n, d: 3 + _normal(rng, n, d) * (np.arange(d) > 0),
}


def simulate(shape, n_rows, n_columns, seed=0):
    """Return a block of one of the `SHAPES`."""
    return SHAPES[shape](np.random.default_rng(seed), n_rows, n_columns)
