"""The exact transport map between a sample and a grid, extended to new points."""

from __future__ import annotations

import numpy as np

from skvcopula.transport._assignment import location_and_scale, solve_assignment
from skvcopula.utils._persistence import Saveable


class ExactMap(Saveable):
    """Vector ranks by optimal assignment of a sample to a grid."""

    def __init__(self, n_jobs: int | None = None) -> None:
        self.n_jobs = n_jobs

    def fit(self, Y: np.ndarray, grid: np.ndarray) -> ExactMap:
        """Assign the rows of `Y` to the rows of `grid`."""
        self.center_, self.scale_ = location_and_scale(Y)
        result = solve_assignment((Y - self.center_) / self.scale_, grid)
        self.rows_, first, row_of, counts = np.unique(
            Y, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        sums = [np.bincount(row_of.ravel(), u) for u in grid[result.indices].T]
        self.ranks_ = np.column_stack(sums) / counts[:, None]
        self.grid_ = grid.copy()
        self.row_potential_ = result.point_potential[first]
        self.grid_potential_ = result.grid_potential
        return self

    def forward(self, Y: np.ndarray) -> np.ndarray:
        """Return the vector ranks of the rows of `Y`."""
        from scipy.spatial import KDTree

        Z = (Y - self.center_) / self.scale_
        ranks = self.grid_[[(self.grid_ @ z - self.grid_potential_).argmax() for z in Z]]
        gap, row = KDTree((self.rows_ - self.center_) / self.scale_).query(Z)
        ranks[gap < 1e-12] = self.ranks_[row[gap < 1e-12]]
        return ranks

    def inverse(self, U: np.ndarray) -> np.ndarray:
        """Return the vector quantiles at the rows of `U`."""
        from scipy.spatial import KDTree

        Z = (self.rows_ - self.center_) / self.scale_
        index = np.array([(Z @ u - self.row_potential_).argmax() for u in U])
        gap, row = KDTree(self.ranks_).query(U)
        return self.rows_[np.where(gap < 1e-12, row, index)]
