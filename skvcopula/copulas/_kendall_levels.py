"""Kendall levels: each block as one uniform number, the quantile of its product.

Minus the log of a uniform block's product is a Gamma variable, the block's *depth*.
Given the depth, the shares of the columns in it are uniform on the simplex.
"""

from collections.abc import Callable

import numpy as np

from skvcopula.utils._points import CubePoints
from skvcopula.utils._random import sobol_points
from skvcopula.utils._special import log_add, log_sum, softplus
from skvcopula.utils._tails import gamma_log_quantile, gamma_log_tails
from skvcopula.utils._typing import Array

_PASSES = (2**9, 2**10, 2**14)


def _level_at(log_depth: Array, size: int) -> CubePoints:
    log_sf, log_u = gamma_log_tails(size, log_depth)
    return CubePoints.from_log_tails(log_u, log_sf)


def _single_columns(blocks: list[Array]) -> Array | None:
    """Return the columns in block order if every block has one, else None."""
    order = np.concatenate(blocks)
    return order if len(order) == len(blocks) else None


def kendall_levels(points: CubePoints, blocks: list[Array]) -> CubePoints:
    """Return one column a block: the chance of a smaller product under uniformity."""
    if (order := _single_columns(blocks)) is not None:
        return points if (np.diff(order) == 1).all() else points[:, order]
    parts = [points[:, block] for block in blocks]
    levels = [
        _level_at(log_sum(part.log_log)[:, None], part.shape[1])
        if part.shape[1] > 1
        else part
        for part in parts
    ]
    return CubePoints.assemble(levels, [[k] for k in range(len(blocks))])


def move_to_levels(
    levels: CubePoints, blocks: list[Array], shares: Callable[[Array], Array]
) -> CubePoints:
    """Build points with given Kendall levels.

    ``shares(block)`` returns ``log(-log(u))`` of points whose shares are to be kept.
    """
    if (order := _single_columns(blocks)) is not None:
        return levels if (np.diff(order) == 1).all() else levels[:, np.argsort(order)]
    parts = []
    for k, block in enumerate(blocks):
        part = levels[:, [k]]
        if len(block) > 1:
            log_depth = gamma_log_quantile(len(block), part.log_sf, part.log_u)
            W = shares(block)
            part = CubePoints.from_log_log(W - log_sum(W)[:, None] + log_depth)
        parts.append(part)
    return CubePoints.assemble(parts, blocks)


def cdf_through_levels(
    corner: CubePoints,
    blocks: list[Array],
    nesting_cdf: Callable[[CubePoints, Array], Array],
) -> float:
    """Return the cdf at one corner, as a mean of the cdf of the levels.

    A block of size ``m`` lies below a corner of depth ``a`` when its own depth exceeds
    ``a / B``, for an independent Beta(1, m - 1) variable ``B``. The logits of these
    are integrated by quasi-Monte Carlo, from logistic laws that two short passes move
    to where the mass is. ``nesting_cdf(levels, W)`` may be an unbiased estimate from
    the uniform numbers ``W``.
    """
    sizes = np.array([len(block) for block in blocks])
    wide = np.flatnonzero(sizes > 1)
    extra = sizes[wide] - 1
    log_depth = np.array([log_sum(corner.log_log[block]) for block in blocks])
    centre = np.log(extra) - softplus(log_depth[wide]) / 2
    spread = np.full(len(wide), 1.3)
    for n in _PASSES:
        W = sobol_points(n, len(wide) + len(blocks) - 1)
        p, scale = W[:, : len(wide)], spread * (0.55 + 0.9 / max(len(wide), 2))
        logit = centre + scale * np.log(p / (1 - p))
        log_prior = np.log(extra) - extra * softplus(-logit) - softplus(logit)
        weights = np.exp((log_prior - np.log(p * (1 - p) / scale)).sum(axis=1))
        log_log = np.tile(log_depth, (n, 1))
        for k, x in zip(wide, logit.T, strict=True):
            needed = log_add(log_depth[k], np.minimum(log_depth[k] + x, 12))
            log_log[:, k] = _level_at(needed, sizes[k]).log_log
        weights *= nesting_cdf(CubePoints.from_log_log(log_log), W[:, len(wide) :])
        if not weights.any():
            return 0.0
        # A few points at the old position steady the estimate when weights are uneven.
        shares = weights / weights.sum()
        trust = 1 / (1 + 5 * (shares**2).sum())
        mean = shares @ logit
        centre += trust * (mean - centre)
        spread += trust * (np.sqrt(shares @ (logit - mean) ** 2) - spread)
    return float(weights.mean())
