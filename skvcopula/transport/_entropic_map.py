"""Smooth vector ranks: entropic transport with its shrinkage undone."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree
from scipy.special import entr, gammaincinv, ndtr
from sklearn.exceptions import ConvergenceWarning

from skvcopula.transport._linear import row_product, sort_rows, square_roots
from skvcopula.transport._potential import gradient, invert_gradient
from skvcopula.transport._score_tables import (
    apply_table,
    apply_tables,
    fit_table,
    invert_table,
    invert_tables,
)
from skvcopula.transport._sinkhorn import Plan, product_nodes, solve_plan
from skvcopula.utils._batches import map_rows
from skvcopula.utils._persistence import Saveable
from skvcopula.utils._points import CubePoints
from skvcopula.utils._typing import Array

_MAX_FIT_ROWS = 20_000
_MAX_LAYERS = 3
_KNOT_STEP = 0.3
_TIE = 1e-10  # scores this close differ by rounding alone
_BATCH = 960
RADIAL = True
GAIN = 0.52
CAP = 0.42

_Layer = dict[str, Any]


class EntropicMap(Saveable):
    """Smooth, invertible vector ranks.

    Each row goes to its mean point of the cube under an entropic transport plan.
    That mean is pulled towards the centre, so its columns are made normal, whitened
    and given the radial law of a normal vector, and last ranked again. Where clusters
    or thin directions keep the smoothing from falling far enough, the same layer is
    fitted again to the result.

    One column gets its usual ranks over ``n + 1``. A constant column gets one half.

    Attributes
    ----------
    layers_ : list of dict
        The arrays that define each layer.
    tables_ : list of ndarray
        The last step: for each varying column, knots and their normal scores.
    varying_ : ndarray of bool
        Which columns are not constant.
    constants_ : ndarray
        The values of the others.

    Examples
    --------
    >>> import numpy as np
    >>> from skvcopula.transport import EntropicMap
    >>> Y = np.random.default_rng(0).lognormal(size=(200, 2))
    >>> ranks = EntropicMap().fit(Y)
    >>> np.allclose(ranks.inverse(ranks.forward(Y)), Y)
    True
    """

    def fit(self, Y: Array) -> Self:
        """Fit the map to the rows of ``Y``, a finite float matrix."""
        self.varying_ = (Y != Y[0]).any(axis=0)
        self.constants_ = np.where(self.varying_, 0.0, Y[0])
        Y = Y[:, self.varying_]
        self.layers_: list[_Layer] = []
        if Y.shape[1] > 1:
            self._fit_layers(_thin(sort_rows(Y)))
        tie = _TIE if self.layers_ else 0.0
        self.tables_ = [fit_table(z, tie=tie) for z in self._through_layers(Y).T]
        return self

    def _fit_layers(self, Y: Array) -> None:
        nodes = product_nodes(*Y.shape)
        target = _wanted_information(Y, nodes)
        for _ in range(_MAX_LAYERS):
            layer, plan, Y = _fit_layer(Y, nodes, target)
            self.layers_.append(layer)
            if plan.converged and plan.information > target - 0.15:
                break
        self.information_ = plan.information
        if not plan.converged:
            warnings.warn(
                "Sinkhorn's algorithm did not converge, so the ranks may not be "
                'uniform. Use standardize="marginal" or method="exact".',
                ConvergenceWarning,
                stacklevel=3,
            )

    def _through_layers(self, Y: Array) -> Array:
        for layer in self.layers_:
            Y = map_rows(partial(_apply_layer, layer), Y, batch_size=_BATCH)
        return Y

    def forward(self, Y: Array) -> Array:
        """Return the vector ranks of the rows of ``Y``, strictly inside the cube."""
        Z = np.zeros(Y.shape)
        if self.tables_:
            inner = self._through_layers(Y[:, self.varying_])
            Z[:, self.varying_] = apply_tables(self.tables_, inner, damped=True)
        return CubePoints.from_scores(Z).u

    def inverse(self, U: Array) -> Array:
        """Return the vector quantiles at the rows of ``U``, points of the cube."""
        Y = np.tile(self.constants_, (len(U), 1))
        if self.tables_:
            Z = CubePoints.from_uniform(U[:, self.varying_]).z
            Z = invert_tables(self.tables_, Z, damped=True)
            batch_size = int(np.clip(2**22 // Z.shape[1] ** 2, 1, 4 * _BATCH))
            for layer in reversed(self.layers_):
                Z = map_rows(partial(_invert_layer, layer), Z, batch_size=batch_size)
            Y[:, self.varying_] = Z
        return Y


def _thin(Y: Array) -> Array:
    """Keep evenly spaced rows along a k-d tree's order: a stratified sample."""
    if len(Y) <= _MAX_FIT_ROWS:
        return Y
    order = KDTree(Y / np.abs(Y).max(), leafsize=8, compact_nodes=False).indices
    positions = (np.arange(_MAX_FIT_ROWS) + 0.5) * len(Y) / _MAX_FIT_ROWS
    return Y[np.sort(order[positions.astype(np.intp)])]


def _wanted_information(Y: Array, nodes: list[Array]) -> float:
    """Return about half the entropy of the sorted rows, if the grid can resolve it."""
    starts = np.flatnonzero(np.append(True, (Y[1:] != Y[:-1]).any(axis=1)))
    entropy = entr(np.diff(starts, append=len(Y)) / len(Y)).sum()
    share = CAP if len(np.unique(nodes[0])) == 2 else 0.6
    return min(GAIN * entropy, share * np.log(len(nodes[0]) * len(nodes[1])))


def _fit_layer(
    Y: Array, nodes: list[Array], target: float
) -> tuple[_Layer, Plan, Array]:
    """Fit one transport and its correction; also return the rows' scores."""
    n, d = Y.shape
    center = np.median(Y, axis=0)
    Y = Y - center
    sizes = np.abs(Y).max(axis=1)
    bulk = np.quantile(sizes[sizes > 0], 0.9, method="lower") if sizes.any() else 1.0
    # A far outlier goes to the boundary wherever it is, but would stall the solver.
    plan = solve_plan(np.clip(Y, -20 * bulk, 20 * bulk) / bulk, nodes, target)
    scale = bulk * plan.epsilon
    Y = _rescale(Y, scale)
    potential = {
        "nodes": nodes,
        "offsets": plan.offsets,
        "weights": np.exp(plan.coupled),
        "tables": [fit_table(y, step=_KNOT_STEP) for y in Y.T],
    }
    means = map_rows(partial(gradient, potential), Y, batch_size=_BATCH)
    tables = [fit_table(x, step=_KNOT_STEP, tie=_TIE) for x in means.T]
    Z = apply_tables(tables, means)
    root, whitener = square_roots(Z.T @ Z / n)
    Z = row_product(Z, whitener)
    radius = np.sqrt(np.square(Z).sum(axis=1))
    radial = fit_table(radius, step=2 * _KNOT_STEP, tie=_TIE)
    radial[1] = np.sqrt(2 * gammaincinv(d / 2, ndtr(radial[1])))
    radial = np.column_stack([[0, 0], radial[:, radial[0] > 1e-6]])
    if not RADIAL:
        radial = np.array([[0, 1.0], [0, 1.0]])
    layer = {
        "center": center,
        "scale": scale,
        "potential": potential,
        "tables": tables,
        "root": root,
        "whitener": whitener,
        "radial": radial,
    }
    return layer, plan, _stretch(Z, partial(apply_table, radial))


def _rescale(Y: Array, scale: float) -> Array:
    with np.errstate(over="ignore"):
        return np.clip(Y / scale, -1e200, 1e200)


def _stretch(Z: Array, new_radius: Any) -> Array:
    radius = np.sqrt(np.square(Z).sum(axis=1))
    return Z * (new_radius(radius) / np.where(radius > 0, radius, 1))[:, None]


def _apply_layer(layer: _Layer, Y: Array) -> Array:
    Y = _rescale(Y - layer["center"], layer["scale"])
    Z = apply_tables(layer["tables"], gradient(layer["potential"], Y))
    Z = row_product(Z, layer["whitener"])
    return _stretch(Z, partial(apply_table, layer["radial"]))


def _invert_layer(layer: _Layer, Z: Array) -> Array:
    Z = _stretch(Z, partial(invert_table, layer["radial"]))
    means = invert_tables(layer["tables"], row_product(Z, layer["root"]))
    return layer["center"] + layer["scale"] * invert_gradient(layer["potential"], means)
