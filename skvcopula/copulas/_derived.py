"""Margins, conditional draws and the cdf of any copula, from its family's hooks."""

from typing import TYPE_CHECKING

import numpy as np

from skvcopula.utils._blocks import block_of_column
from skvcopula.utils._points import CubePoints
from skvcopula.utils._random import sobol_points
from skvcopula.utils._special import log_add, row_sum
from skvcopula.utils._typing import Array
from skvcopula.utils._validation import column_labels

if TYPE_CHECKING:
    from skvcopula.copulas._base import BaseVectorCopula

_CDF_POINTS = 2**13


def margin_of(copula: "BaseVectorCopula", columns: Array) -> "BaseVectorCopula":
    """Return the copula of some columns, with columns and blocks in that order."""
    owner = block_of_column(copula.blocks_)[columns]
    kept = np.array(list(dict.fromkeys(owner)))
    blocks = [np.flatnonzero(owner == k) for k in kept]
    for k, block in zip(kept, blocks, strict=True):
        if len(block) < len(copula.blocks_[k]) and not copula._splits_blocks:
            raise ValueError(
                f"{type(copula).__name__} has no law for a part of block "
                f"{copula.block_names_[k]!r} beside other blocks. Give all the columns "
                "of that block or none, or use GaussianVectorCopula."
            )
    labels = column_labels(copula)
    margin = copula._copy()
    margin.blocks = [block.tolist() for block in blocks]
    margin.blocks_, margin.n_features_in_ = blocks, len(columns)
    margin.block_names_ = [copula.block_names_[k] for k in kept]
    margin._label_columns(labels and [labels[j] for j in columns])
    margin._restrict(columns, kept)
    margin._build_caches()
    return margin


def sample_by_rosenblatt(
    copula: "BaseVectorCopula",
    columns: Array,
    known: CubePoints,
    rng: np.random.Generator,
) -> CubePoints:
    """Put the known blocks first, and redraw the Rosenblatt transform of the rest."""
    d = copula.n_features_in_
    Z = rng.standard_normal((len(known), d))
    Z[:, columns] = known.z
    owners = np.unique(block_of_column(copula.blocks_)[columns])
    if len(owners) == 1:
        # A block's columns are independent, so the noise in Z completes it exactly.
        columns = copula.blocks_[owners[0]]
    rest = np.setdiff1d(np.arange(d), columns)
    if len(rest):
        head = CubePoints.from_scores(Z[:, columns])
        if len(owners) > 1:
            head = copula._margin(columns)._rosenblatt(head)
        noise = CubePoints.from_scores(np.hstack([head.z, Z[:, rest]]))
        drawn = copula._margin(np.r_[columns, rest])._inverse_rosenblatt(noise)
        Z[:, rest] = drawn[:, len(columns) :].z
    return CubePoints.from_scores(Z)


def bounded_cdf(copula: "BaseVectorCopula", U: Array) -> Array:
    """Evaluate the cdf on the blocks that bind, within the Frechet bounds."""
    volumes = np.column_stack([U[:, block].prod(axis=1) for block in copula.blocks_])
    upper = volumes.min(axis=1)
    binds = (volumes < 1) & (upper > 0)[:, None]
    result = upper.copy()
    for pattern in binds[:1] if binds.all() else np.unique(binds, axis=0):
        if pattern.sum() < 2:
            continue
        rows = (binds == pattern).all(axis=1)
        points, model = CubePoints.from_uniform(U[rows]), copula
        if not pattern.all():
            columns = np.concatenate([copula.blocks_[k] for k in pattern.nonzero()[0]])
            points, model = points[:, columns], copula._margin(columns)
        result[rows] = model._cdf(points)
    # The largest volumes lose nothing in 1 - v, so the bound keeps small values exact.
    lower = upper - (1 - np.sort(volumes, axis=1)[:, 1:]).sum(axis=1)
    return np.clip(result, np.maximum(lower, 0), upper)


def cdf_by_importance(copula: "BaseVectorCopula", corners: CubePoints) -> Array:
    """Integrate the density over each box, by quasi-Monte Carlo with two proposals.

    One is uniform in the box, which suits weak dependence. The other is uniform in
    the least likely block's part of it and follows the copula elsewhere, which suits
    strong dependence. Weighting by their mixture keeps every weight bounded.
    """
    W = sobol_points(_CDF_POINTS, copula.n_features_in_)
    result = np.empty(len(corners))
    for i, log_corner in enumerate(corners.log_u):
        blocks = sorted(copula.blocks_, key=lambda block: log_corner[block].sum())
        columns, head = np.concatenate(blocks), len(blocks[0])
        model, limits = copula._margin(columns), log_corner[columns]
        in_box = CubePoints.from_log_log(np.log(-np.log(W) - limits))
        shift = np.where(np.arange(len(columns)) < head, limits, 0)
        noise = CubePoints.from_log_log(np.log(-np.log(W) - shift))
        following = model._inverse_rosenblatt(noise)
        total = 0.0
        for points in (in_box, following[(following.log_u <= limits).all(axis=1)]):
            if len(points):
                log_c = model._log_density(points)
                mixture = log_add(log_c - shift.sum(), -row_sum(limits))
                total += np.exp(log_c - mixture).sum()
        result[i] = total / len(W)
    return result
