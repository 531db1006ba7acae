"""Independent answers: closed forms, and linear programs over all couplings."""

import numpy as np
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import brentq, linprog
from sklearn.base import BaseEstimator

#: Short samples of decimals: many ties, and sums that floating point rounds.
tenths = st.lists(st.integers(-4, 4), min_size=1, max_size=6).map(
    lambda values: np.array(values) / 10
)


def margin_constraints(shape):
    """Return the equations that give a table of probabilities uniform margins."""
    index = np.indices(shape).reshape(len(shape), -1)
    rows = [index[axis] == k for axis, n in enumerate(shape) for k in range(n)]
    return np.array(rows, dtype=float), np.repeat(1 / np.array(shape), shape)


def coupling_range(values, fixed=()):
    """Return the least and greatest mean of a table; ``fixed`` pins other means."""
    values = np.asarray(values, dtype=float)
    A, b = margin_constraints(values.shape)
    for table, mean in fixed:
        A, b = np.vstack([A, table.ravel()]), np.r_[b, mean]
    return [s * linprog(s * values.ravel(), A_eq=A, b_eq=b).fun for s in (1, -1)]


def shortfall_range(sums, level):
    """Return the least and the greatest expected shortfall of a table of sums."""
    least = min(
        t + coupling_range(np.maximum(sums - t, 0))[0] / (1 - level)
        for t in np.unique(sums)
    )
    # The greatest picks a part of mass 1 - level out of any coupling.
    A, b = margin_constraints(sums.shape)
    whole = np.ones((1, sums.size))
    part = linprog(-sums.ravel(), A_ub=A, b_ub=b, A_eq=whole, b_eq=[1 - level])
    return least, -part.fun / (1 - level)


def normal_difference(m1, s1, m0, s0, z):
    """Evaluate F(x) - G(x - z) at the two points where the densities cross."""
    s = z - (m1 - m0)
    if s1 == s0:
        value = 2 * stats.norm.cdf(s / (2 * s1)) - 1
        return np.maximum(value, 0), 1 + np.minimum(value, 0)
    d = s1**2 - s0**2
    t = np.sqrt(s**2 + d * np.log(s1**2 / s0**2))
    cdf = stats.norm.cdf
    return (
        cdf((s1 * s - s0 * t) / d) + cdf((s1 * t - s0 * s) / d) - 1,
        cdf((s1 * s + s0 * t) / d) - cdf((s1 * t + s0 * s) / d) + 1,
    )


def worst_of_paretos(power, d, level):
    """Wang's formula for identical risks with a decreasing density."""

    def quantile(tail):
        return tail ** (-1 / power)

    def mean(c):
        a, e = 1 - level - (d - 1) * c, 1 - 1 / power
        return (a**e - c**e) / (e * (a - c))

    def balance(c):
        return d * mean(c) - (d - 1) * quantile(1 - level - (d - 1) * c) - quantile(c)

    return d * mean(brentq(balance, 1e-12, 0.99 * (1 - level) / d, xtol=1e-16))


class LinearNormal(BaseEstimator):
    """Least squares with normal errors; ``sign=-1`` makes it badly wrong."""

    def __init__(self, sign=1, spread=1.0):
        self.sign = sign
        self.spread = spread

    def fit(self, X, y):
        design = np.column_stack([np.ones(len(y)), X])
        self.coef_ = np.linalg.lstsq(design, y, rcond=None)[0]
        self.scale_ = self.spread * np.std(y - design @ self.coef_)
        return self

    def predict_quantiles(self, X, levels):
        mean = self.coef_[0] + self.sign * np.asarray(X) @ self.coef_[1:]
        return mean[:, None] + self.scale_ * stats.norm.ppf(levels)
