"""The range of the expected shortfall of a sum of two risks.

The shortfall is the least value over t of ``t + E[(X + Y - t)+] / (1 - level)``. The
expectation is supermodular, so the copula's bounds carry over to it.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from skvcopula.bounds._knowledge import PartialKnowledge
from skvcopula.bounds._laws import Atoms, Law, Pair, quantile_grid
from skvcopula.bounds._makarov import SumOfTwo
from skvcopula.bounds._quadrature import comonotone_cells, comonotone_mean, upper_mean
from skvcopula.utils._typing import Array


def least_shortfall(x: Law, y: Law, level: float) -> float:
    """Return the expected shortfall of the sum under the countermonotone coupling."""
    laws, tail = [x, y.scaled(-1)], 1 - level
    exact = isinstance(x, Atoms) and isinstance(y, Atoms)
    cuts = None if exact else np.geomspace(1e-3 * min(level, tail), 0.5, 4000)
    masses, (a, b) = comonotone_cells(laws, cuts)
    coarse = Atoms.from_values(_difference(a, b), masses)
    if exact:
        return upper_mean(coarse, level, tail)

    def objective(t: float) -> float:
        return t + _stop_loss(laws, _difference, t) / tail

    # The cells locate the quantile, and hit it exactly if the sum has an atom there.
    shifts = 0.02 * min(level, tail) * np.array([-1, 0, 1])
    low, guess, high = coarse.quantile(level + shifts, tail - shifts)
    return _refine(objective, objective(guess), low, high, 1e-4)


def informed_shortfall(
    x: Law, y: Law, level: float, knowledge: PartialKnowledge
) -> tuple[float, float]:
    """Bound the expected shortfall of the sum under partial knowledge."""
    a, b = (quantile_grid(law, 4000, 1e-30) for law in (x, y))
    opposed = [x, y.scaled(-1)]

    def along_line(narrowing: Callable[[Pair, Pair], Array], t: float) -> float:
        """Integrate the narrowing of the copula's range along x + y = t."""
        edges = np.union1d(a, t - b)
        middle = edges[:-1] / 2 + edges[1:] / 2
        return float(np.diff(edges) @ narrowing(x.split(middle), y.split(t - middle)))

    def lower(t: float) -> float:
        excess = _stop_loss(opposed, _difference, t) + along_line(knowledge._lift, t)
        return t + excess / (1 - level)

    def upper(t: float) -> float:
        excess = _stop_loss([x, y], np.add, t) - along_line(knowledge._drop, t)
        return t + excess / (1 - level)

    # The best t is the value at risk, whose range is known.
    scan = np.linspace(*SumOfTwo(x, y, knowledge).quantile(level), 9)
    ends = []
    for objective in lower, upper:
        values = [objective(t) for t in scan]
        best = int(np.argmin(values))
        low, high = scan[max(best - 1, 0)], scan[min(best + 1, 8)]
        ends.append(_refine(objective, values[best], low, high, 1e-8))
    return ends[0], ends[1]


def _difference(a: Array, b: Array) -> Array:
    """Subtract, taking as zero what is only the rounding of two huge quantiles."""
    difference = a - b
    return np.where(np.abs(difference) < 1e-13 * np.abs(a), 0, difference)


def _stop_loss(laws: list[Law], combine: Callable[..., Array], t: float) -> float:
    """Return the mean excess over t of a combination of comonotone variables."""
    return comonotone_mean(lambda a, b: np.maximum(combine(a, b) - t, 0), laws)


def _refine(
    objective: Callable[[float], float],
    best: float,
    low: float,
    high: float,
    tol: float,
) -> float:
    """Improve on the ``best`` value so far by a search between two points."""
    if not (np.isfinite(best) and low < high):
        return float(best)
    result = minimize_scalar(
        lambda share: objective(low + share * (high - low)),
        bounds=(0, 1),
        method="bounded",
        options={"xatol": tol},
    )
    return float(min(best, result.fun))
