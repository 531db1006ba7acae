"""Small assignment problems: POT's network simplex on the full matrix."""

from __future__ import annotations

import numpy as np


def solve_dense(
    atoms: np.ndarray, counts: np.ndarray, grid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the atom that owns each grid point, and the price of each atom.

    Atom ``a`` owns ``counts[a]`` grid points, and each grid point ``u`` belongs to
    the atom that maximises ``u @ atom - price``.
    """
    import ot

    # POT needs costs that are not negative. Squared distances between clouds of
    # like size also give the simplex a better start than inner products do.
    gain = atoms @ grid.T
    best = gain.max(axis=1)
    cost = best[:, None] - gain
    cost -= cost.min(axis=0)
    plan, log = ot.emd(
        counts.astype(float), np.ones(len(grid)), cost, numItermax=10**9, log=True
    )
    if log["warning"] is not None:
        raise RuntimeError(f"POT did not solve the assignment: {log['warning']}")
    return plan.argmax(axis=0), best - log["u"]


def dense_price_range(
    atoms: np.ndarray, grid: np.ndarray, owner: np.ndarray, price: np.ndarray, root: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and highest optimal prices, with that of `root` held."""
    value = grid @ atoms.T - price
    slack = np.maximum(value[np.arange(len(grid)), owner][:, None] - value, 0.0)
    order = np.argsort(owner, kind="stable")
    starts = np.searchsorted(owner[order], np.arange(len(atoms)))
    length = np.minimum.reduceat(slack[order], starts)
    return price - _distances(length, root), price + _distances(length.T.copy(), root)


def _distances(length: np.ndarray, root: int) -> np.ndarray:
    """Run Dijkstra's method on a complete graph, where zero is an edge length."""
    distance = length[root].copy()
    settled = np.zeros(len(length))
    for _ in range(len(length)):
        node = (distance + settled).argmin()
        settled[node] = np.inf
        np.minimum(distance, distance[node] + length[node], out=distance)
    return distance
