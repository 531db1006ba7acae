"""The result that every bound returns."""

from typing import Any, NamedTuple

import numpy as np


class Bounds(NamedTuple):
    """A range of values, which unpacks as ``lower, upper``.

    Attributes
    ----------
    lower, upper : float or ndarray
        The two ends. They have the shape of the levels or points asked for.
    """

    lower: Any
    upper: Any


Bounds.__module__ = "skvcopula.bounds"  # pickles then outlive this module's name


def make_bounds(lower: Any, upper: Any, shape: tuple[int, ...] = ()) -> Bounds:
    """Shape two ends, as floats for a scalar; rounding must not cross them."""
    ends = np.minimum(lower, upper) + 0.0, np.add(upper, 0.0)
    shaped = [np.reshape(end, shape) for end in ends]
    return Bounds(*(shaped if shape else map(float, shaped)))
