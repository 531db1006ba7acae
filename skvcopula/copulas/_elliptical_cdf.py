"""The cdf of the classical Gaussian and Student copulas, accurate when it is small.

``dof`` is None for the Gaussian. Both are sums of positive terms, so nothing cancels.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from skvcopula.utils._batches import map_rows
from skvcopula.utils._points import CubePoints
from skvcopula.utils._radial import (
    normal_to_student,
    student_log_radius,
    student_to_normal,
)
from skvcopula.utils._random import sobol_points
from skvcopula.utils._special import log_add, softplus
from skvcopula.utils._typing import Array

_CDF_POINTS = 2**13
_PANELS = 14


def _integrate_unimodal(
    log_f: Callable[[Array], Array], low: Array, high: Array
) -> Array:
    """Integrate one unimodal function a row: zoom in on its mass, then use panels."""
    steps, rows = np.linspace(0, 1, 24), np.arange(len(low))
    for _ in range(4):
        grid = low[:, None] + (high - low)[:, None] * steps
        values = log_f(grid)
        matters = values >= values.max(axis=1, keepdims=True) - 36
        low = grid[rows, np.maximum(matters.argmax(axis=1) - 1, 0)]
        high = grid[rows, -np.maximum(matters[:, ::-1].argmax(axis=1), 1)]
    nodes, weights = np.polynomial.legendre.leggauss(16)
    steps = (np.arange(_PANELS)[:, None] + (nodes + 1) / 2).ravel() / _PANELS
    values = np.exp(log_f(low[:, None] + (high - low)[:, None] * steps))
    return (
        (values * np.tile(weights, _PANELS)).sum(axis=1) * (high - low) / (2 * _PANELS)
    )


def _bivariate(points: CubePoints, rho: float, dof: float | None) -> Array:
    """Integrate the cdf's derivative in the correlation, from -1, over its artanh."""
    Z = points.z
    with np.errstate(divide="ignore"):
        log_size = np.log(np.abs(Z))
        if dof is not None:
            log_size = student_log_radius(log_size, 1, dof)
        scale = np.maximum(log_size.max(axis=1), 0)
        h, k = (np.sign(Z) * np.exp(log_size - scale[:, None])).T
        log_sum, log_gap = (
            2 * (np.log(np.abs(x) / 2) + scale)[:, None] for x in (h + k, h - k)
        )

    def log_integrand(s: Array) -> Array:
        above = softplus(2 * s)
        log_q = log_add(log_sum - 2 * s, log_gap) + above
        if dof is None:
            return s - above - np.exp(np.minimum(log_q, 700)) / 2
        return s - above - dof / 2 * softplus(log_q - np.log(dof))

    top = np.full(len(Z), np.arctanh(rho))
    small, large = np.minimum(*points.log_u.T), np.minimum(*points.log_sf.T)
    opposed = np.maximum(np.exp(small) - np.exp(large), 0)
    return opposed + _integrate_unimodal(log_integrand, top - 60, top) / np.pi


def log_box_weights(Z: Array, correlation: Array, dof: float | None, W: Array) -> Array:
    """Return Genz's one-point estimates of the log cdf at the normal scores ``Z``.

    Each column in turn is drawn below its limit given the earlier ones, from the
    uniform numbers ``W``, and the chances of those events are multiplied.
    """
    factor, d = np.linalg.cholesky(correlation), Z.shape[1]
    limits = (
        Z if dof is None else normal_to_student(Z.reshape(-1, 1), dof).reshape(-1, d)
    )
    noise, log_weight = np.zeros((len(W), d), order="F"), np.zeros(len(W))
    length = np.full(len(W), np.sqrt(dof or 1))
    for j in range(d):
        limit = (limits[:, j] - noise[:, :j] @ factor[j, :j]) / factor[j, j]
        if dof is not None:
            scale = length / np.sqrt(dof + j)
            limit = student_to_normal((limit / scale)[:, None], dof + j)[:, 0]
        log_p = log_ndtr(limit)
        log_weight += log_p
        if j < d - 1:
            noise[:, j] = ndtri_exp(log_p + np.log(W[:, j]))
            if dof is not None:
                noise[:, j] = scale * normal_to_student(noise[:, [j]], dof + j)[:, 0]
                length = np.hypot(length, noise[:, j])
    return log_weight


def elliptical_cdf(points: CubePoints, correlation: Array, dof: float | None) -> Array:
    """Return the cdf: by quadrature for two columns, else by quasi-Monte Carlo."""
    if len(correlation) == 2:
        rho = correlation[0, 1]
        return map_rows(lambda rows: _bivariate(rows, rho, dof), points, batch_size=128)
    W = sobol_points(_CDF_POINTS, len(correlation) - 1)
    result = np.empty(len(points))
    for i, z in enumerate(points.z):
        order = np.argsort(z, kind="stable")
        log_weights = log_box_weights(
            z[None, order], correlation[np.ix_(order, order)], dof, W
        )
        result[i] = np.exp(log_weights).mean()
    return result
