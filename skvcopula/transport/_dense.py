"""Small assignment problems: POT's network simplex on the full matrix."""

from __future__ import annotations

import numpy as np

from skvcopula.transport._leaves import ROUNDING
from skvcopula.utils._typing import Array

_MAX_PASSES = 40


def solve_dense(atoms: Array, counts: Array, grid: Array) -> tuple[Array, Array]:
    """Return each grid point's atom, and the lowest and highest optimal prices.

    POT's error is relative to the largest cost, so an outlier can hide the rest of
    the data from it. A further pass, on the slacks that remain, recovers them.
    """
    import ot

    gain, size = grid @ atoms.T, np.abs(atoms).sum(axis=1)
    price = gain.max(axis=0)
    cost = price - gain
    cost -= cost.min(axis=1, keepdims=True)
    each, middle = np.arange(len(grid)), np.square(grid).sum(axis=1).argmin()
    for _ in range(_MAX_PASSES):
        unit = cost.max() or 1.0
        plan, log = ot.emd(
            np.ones(len(grid)), 1.0 * counts, cost / unit, numItermax=10**9, log=True
        )
        if log["warning"] is not None:
            raise RuntimeError(f"POT stopped before the optimum: {log['warning']}")
        owner = plan.argmax(axis=1)
        price -= unit * (log["v"] - log["v"][owner[middle]])
        price -= price[owner[middle]]
        noise = ROUNDING * (size + np.abs(price))
        own = gain[each, owner] - price[owner]
        slack = (own + noise[owner])[:, None] - gain + (price + noise)
        slack[each, owner] = 0.0
        violation = -slack.min()
        if violation < 1e-14:
            break
        # No optimal exchange uses a slack above the sum of all violations.
        cost = np.minimum(slack, 2 * len(grid) * violation) + violation
    order = np.argsort(owner, kind="stable")
    length = np.minimum.reduceat(
        np.maximum(slack[order], 0), np.cumsum(counts) - counts
    )
    down, up = (_distances(e, owner[middle]) for e in (length, length.T.copy()))
    return owner, np.array([price - down, price + up])


def _distances(length: Array, root: int) -> Array:
    """Run Dijkstra's method on a complete graph, where zero is an edge length."""
    distance, settled = length[root].copy(), np.zeros(len(length))
    for _ in range(len(length)):
        node = (distance + settled).argmin()
        settled[node] = np.inf
        np.minimum(distance, distance[node] + length[node], out=distance)
    return distance
