"""Blocks whose true vector ranks are known: convex gradients of uniform rows."""

import numpy as np
from scipy.special import ndtri, softmax, stdtrit


def _total(U):
    return (U - 0.5).sum(axis=1, keepdims=True)


def _four_clusters(U):
    centres = np.random.default_rng(U.shape[1]).normal(size=(4, U.shape[1]))
    centres /= np.linalg.norm(centres, axis=1, keepdims=True)
    return 0.4 * ndtri(U) + 4 * softmax(40 * (U - 0.5) @ centres.T, axis=1) @ centres


def _shared_tails(U):
    """The gradient of minus the geometric mean of ``u (1 - u)``."""
    mean = np.prod(U * (1 - U), axis=1, keepdims=True) ** (1 / U.shape[1])
    return mean * (2 * U - 1) / (U * (1 - U))


#: Each function is the vector quantile function of the law of its values.
DESIGNS = {
    "mild": lambda U: ndtri(U) + 1.5 * _total(U),
    "strong": lambda U: ndtri(U) + 8 * _total(U),
    "skewed": lambda U: np.exp(1.2 * ndtri(U)) + 1.5 * _total(U),
    "skewed factor": lambda U: 0.3 * ndtri(U) + np.exp(2 * _total(U)),
    "two clusters": lambda U: 0.5 * ndtri(U) + 4 * np.tanh(30 * _total(U)),
    "four clusters": _four_clusters,
    "far clusters": lambda U: 0.5 * ndtri(U) + 40 * (_total(U) > -0.1),
    "Cauchy": lambda U: stdtrit(1, U) + 3 * _total(U),
    "shared tails": _shared_tails,
}


def rms(A, B):
    return float(np.sqrt(np.mean(np.square(A - B))))


def student_rows(n, d, seed=0, dof=5, correlation=0.6):
    rng = np.random.default_rng(seed)
    Z = np.sqrt(1 - correlation) * rng.normal(size=(n, d))
    Z += np.sqrt(correlation) * rng.normal(size=(n, 1))
    return Z / np.sqrt(rng.chisquare(dof, size=(n, 1)) / dof)
