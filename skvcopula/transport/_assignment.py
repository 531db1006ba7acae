"""The optimal assignment of points to a grid under squared distance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skvcopula.transport._dense import dense_price_range, solve_dense


class Assignment(NamedTuple):
    """An optimal assignment and the convex potentials that prove it."""

    indices: np.ndarray
    point_potential: np.ndarray
    grid_potential: np.ndarray


def location_and_scale(points: np.ndarray) -> tuple[np.ndarray, float]:
    """Return a centre and one scalar scale that outliers do not move."""
    center = np.quantile(points, 0.5, axis=0, method="lower")
    size = np.abs(points - center).max(axis=1)
    size = size[size > 0]
    return center, float(np.median(size)) if len(size) else 1.0


def solve_assignment(
    points: np.ndarray, grid: np.ndarray, *, n_jobs: int | None = None
) -> Assignment:
    """Match points to grid points so that the total squared distance is least."""
    center, scale = location_and_scale(points)
    atoms, atom_of, counts = np.unique(
        (points - center) / scale, axis=0, return_inverse=True, return_counts=True
    )
    atom_of = atom_of.ravel()
    middle = grid.mean(axis=0)
    sites = grid - middle
    owner, price = solve_dense(atoms, counts, sites)
    root = owner[np.square(sites).sum(axis=1).argmin()]
    low, high = dense_price_range(atoms, sites, owner, price, root)
    price = 0.5 * (low + high) - price[root]
    indices = np.empty(len(points), dtype=np.intp)
    indices[np.argsort(atom_of, kind="stable")] = np.argsort(owner, kind="stable")
    profit = np.einsum("ij,ij->i", sites, atoms[owner]) - price[owner]
    return Assignment(
        indices,
        scale * (price + atoms @ middle)[atom_of],
        scale * profit + grid @ center,
    )
