"""Ranges along a curve, which the pictures of bounds share."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from skvcopula.plotting._canvas import (
    COLORS,
    add_legend,
    draw_band,
    get_axes,
    line_style,
)
from skvcopula.plotting._labels import text
from skvcopula.utils._typing import Array


class BandDisplay:
    """Base class of the pictures that show named ranges, and a curve inside them."""

    def __init__(
        self,
        points: Any,
        bounds: Any,
        *,
        estimate: Any = None,
        xlabel: str = "level",
        ylabel: str = "value",
    ) -> None:
        self.points = points
        self.bounds = bounds
        self.estimate = estimate
        self.xlabel = xlabel
        self.ylabel = ylabel

    def plot(self, ax: Any = None) -> Self:
        """Draw the picture.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; by default in a new figure. Bands that are added to the same
            axes take new colours and dashes.

        Returns
        -------
        self
        """
        points = np.atleast_1d(np.asarray(self.points, dtype=float))
        order = np.argsort(points)
        named = self.bounds
        named = named if isinstance(named, Mapping) else {"bounds": named}
        bands = {k: _read(v, 2, points, k)[:, order] for k, v in named.items()}
        curves = list(bands.values())
        if self.estimate is not None:
            curves.append(_read(self.estimate, 1, points, "estimate")[:, order])
        values = np.concatenate([np.empty(0), *map(np.ravel, curves)])
        if not np.isfinite(values).any():
            raise ValueError(
                "Every bound is infinite, so there is nothing to draw. For margins "
                "without a finite mean, ask for the value at risk."
            )
        self.figure_, self.ax_ = get_axes(ax)
        x, finite = points[order], values[np.isfinite(values)]
        # An infinite end runs off the panel, and has no edge line.
        pad = 0.15 * (np.ptp(finite) or 1)
        low, high = finite.min() - pad, finite.max() + pad
        far = low - 1000 * pad, high + 1000 * pad
        if self.ax_.has_data():
            low, high = np.sort([low, high, *self.ax_.get_ylim()])[[0, -1]]
        taken = sum(band.get_gid() == "bounds" for band in self.ax_.collections)
        self.bands_, self.edges_, self.line_ = {}, {}, None
        tick = {"marker": "_" * (len(x) == 1), "markersize": 20}
        for k, (name, ends) in enumerate(bands.items(), taken):
            style = line_style(k)
            fill: dict[str, Any] = {"color": COLORS[0], "alpha": 0.15, "gid": "bounds"}
            band = draw_band(self.ax_, x, *ends.clip(*far), **fill)
            edges = self.ax_.plot(x, ends.T, linewidth=1.3, **style, **tick)
            unbounded = " (unbounded)" * bool(np.isinf(ends).any())
            edges[0].set_label(text(name, 44) + unbounded)
            self.bands_[name], self.edges_[name] = band, edges
        if self.estimate is not None:
            dots = {"marker": "o", "markersize": 4, "markevery": -(-len(x) // 12)}
            (self.line_,) = self.ax_.plot(
                x, curves[-1][0], "k", label="fitted model", **dots
            )
        if np.isinf(values).any():
            self.ax_.set_ylim(low, high)
        if len(x) == 1:
            self.ax_.set_xticks(x)
        self.ax_.set(xlabel=text(self.xlabel, 60), ylabel=text(self.ylabel, 44, 2))
        add_legend(self.ax_)
        return self


def _read(curves: Any, n_curves: int, points: Array, name: Any) -> Array:
    """Return a number of curves, as one row each."""
    values = np.asarray(curves, dtype=float)
    shapes = [(n_curves, len(points)), (n_curves * len(points),)]
    is_flat = n_curves == 1 or len(points) == 1
    fits = np.atleast_1d(values).shape in shapes[: 1 + is_flat]
    if points.ndim > 1 or not fits or np.isnan(values).any():
        what = "a value" if n_curves == 1 else "a lower and an upper end"
        raise ValueError(
            f"{name!r} has shape {values.shape} and points {points.shape}. Give {what} "
            "for each point, without NaN."
        )
    return values.reshape(shapes[0])
