"""Checks that some copula agrees with all the pieces of partial knowledge."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from skvcopula.bounds._laws import frechet_floor
from skvcopula.utils._typing import Array

if TYPE_CHECKING:
    from skvcopula.bounds._knowledge import PartialKnowledge

_ROUNDING = 1e-12


def _contradiction(reason: str) -> ValueError:
    return ValueError(
        f"The partial knowledge is contradictory: {reason}. Correct or drop a piece."
    )


def _envelope(knowledge: "PartialKnowledge", u: Array, v: Array) -> tuple[Array, Array]:
    """Return the least and the greatest value that the copula can take."""
    first, second = (u, 1 - u), (v, 1 - v)
    lower = frechet_floor(first, second) + knowledge._lift(first, second)
    return lower, np.minimum(u, v) - knowledge._drop(first, second)


def check_points(knowledge: "PartialKnowledge") -> None:
    """Refuse known values that no copula takes, given the rest of the knowledge."""
    u, v, values = knowledge._points.T
    lower, upper = _envelope(knowledge, u, v)
    for a, b, value, low, high in zip(u, v, values, lower, upper, strict=True):
        if not low - _ROUNDING <= value <= high + _ROUNDING:
            limit = f"at least {low:.6g}" if value < low else f"at most {high:.6g}"
            raise _contradiction(
                f"C({a:g}, {b:g}) is given as {value:g}, but must be {limit}"
            )
    if len(values) > 1 and not _checkerboard_exists(knowledge):
        raise _contradiction(
            "together, the values of the copula give some rectangle a negative "
            "probability"
        )


def _checkerboard_exists(knowledge: "PartialKnowledge") -> bool:
    """Look for a copula on the grid through the known points, by a linear program."""
    u, v = (np.unique(np.r_[0, column, 1]) for column in knowledge._points.T[:2])
    lower, upper = _envelope(knowledge, u[:, None], v[None, :])
    steps = [sparse.csr_matrix(np.diff(np.eye(len(w)), axis=0)) for w in (u, v)]
    volumes = sparse.kron(*steps)
    result = linprog(
        np.zeros(lower.size),
        A_ub=-volumes,
        b_ub=np.zeros(volumes.shape[0]),
        bounds=np.column_stack([lower.ravel() - 1e-9, upper.ravel() + 1e-9]),
    )
    return bool(result.status != 2)


def check_rank_correlations(knowledge: "PartialKnowledge") -> None:
    """Refuse a tau or rho that the other, or the rest of the knowledge, rules out."""
    tau, rho = knowledge._tau, knowledge._rho
    for name, value in ("tau", tau), ("rho", rho):
        if knowledge._quadrant and value is not None and value < 0:
            raise _contradiction(
                f"positive quadrant dependence needs {name} >= 0, not {value:g}"
            )
    low, high = (-1.0, 1.0) if tau is None else (_least_rho(tau), -_least_rho(-tau))
    if knowledge._quadrant and tau is not None:
        high = min(high, 3 * tau)
    if rho is not None:
        if not low - _ROUNDING <= rho <= high + _ROUNDING:
            raise _contradiction(
                f"with tau = {tau:g}, rho must lie from {low:.6g} to {high:.6g}, not "
                f"at {rho:g}"
            )
        low = high = rho
    if len(knowledge._points) and (tau is not None or rho is not None):
        grid = (np.arange(256) + 0.5) / 256
        ends = _envelope(knowledge, grid[:, None], grid[None, :])
        least, most = (12 * end.mean() - 3 for end in ends)
        # The allowance covers the error of the midpoint rule.
        if high < least - 2e-4 or low > most + 2e-4:
            raise _contradiction(
                f"the values of the copula put rho between {least:.3f} and "
                f"{most:.3f}, out of reach of the given rank correlation"
            )


def _least_rho(tau: float) -> float:
    """Return the lower edge of the exact region of Kendall's tau and Spearman's rho."""
    if tau <= -1:
        return -1.0
    n = max(np.ceil(2 / (1 + tau)), 2)
    curve = (n - 2) * max(n - 2 + n * tau, 0) ** 1.5 / (n**2 * np.sqrt(2 * (n - 1)))
    return float(-1 - 4 / n**2 + 3 * (1 + tau) / n - curve)
