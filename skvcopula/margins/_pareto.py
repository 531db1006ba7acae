"""Generalised Pareto tails, and where they take over from a kernel estimate."""

import numpy as np

from skvcopula.utils._typing import Array

# The shapes compared. All are positive: a tail never ends, and falls as a power.
_SHAPES = np.geomspace(0.05, 3.0, 60)
# A weak prior keeps the shape sensible when only a few values lie in the tail.
_LOG_PRIOR = -2.0 * np.log1p(((_SHAPES - 0.15) / 0.4) ** 2)
# The log likelihood that the kernels must gain to keep a stretch of the tail.
_EVIDENCE = 2.0


def log_survival(excess: Array, scale: float, shape: float | Array) -> Array:
    """Return the log share of a tail that lies over ``excess`` beyond its start."""
    with np.errstate(divide="ignore"):
        return (
            -np.logaddexp(0.0, np.log(excess) + np.log(shape) - np.log(scale)) / shape
        )


def excess_at(log_share: Array, scale: float, shape: float) -> Array:
    """Invert ``log_survival``."""
    growth = np.maximum(-shape * log_share, 0.0)
    with np.errstate(over="ignore"):
        return np.exp(growth + np.log(scale / shape)) * -np.expm1(-growth)


def choose_upper_tail(
    knots: Array,
    density: Array,
    centers: Array,
    counts: Array,
    log_held_out: Array,
    fractions: Array,
) -> tuple[int, float, float]:
    """Return the knot at which the upper tail starts, its mass and its shape.

    The tail keeps the mass that the kernels put beyond that knot and meets their
    density there, which fixes its scale. Of the candidate masses in ``fractions``,
    largest first, a smaller one wins only if the kernels predict the values in between
    clearly better.
    """
    masses = np.diff(knots) * (density[1:] + density[:-1]) / 2
    beyond = np.cumsum(masses[::-1])[::-1]
    best, choice = -np.inf, (0, 0.0, 0.0)
    for fraction in fractions:
        i = min(int(np.searchsorted(-beyond, -fraction)), len(beyond) - 1)
        inside = centers > knots[i]
        excess = centers[inside, None] - knots[i]
        log_share = log_survival(excess, beyond[i] / density[i], _SHAPES)
        log_density = np.log(density[i]) + (1 + _SHAPES) * log_share
        gain = counts[inside] @ (log_density - log_held_out[inside, None]) + _LOG_PRIOR
        if gain.max() > best + _EVIDENCE:
            best, choice = (
                gain.max(),
                (i, float(beyond[i]), float(_SHAPES[gain.argmax()])),
            )
    return choice
