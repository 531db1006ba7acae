"""The compiled parts of the UCSV copula: its latent margin and its sampler.

``theta`` is ``(rho_mu, sigma2_mu, rho_zeta, sigma2_zeta)``. A value's *depth* is minus
the log of twice its smaller tail probability, so zero at the median.
"""

import math

import numpy as np

from skvcopula.utils._compile import jit
from skvcopula.utils._typing import Array

#: The prior, improper at zero, starts here for both innovation variances.
MIN_VARIANCE = 1e-4
#: The largest stationary standard deviation of the log variance.
MAX_SPREAD = 5.0
#: The relative spacing of the margin's table within the sampler.
SAMPLER_STEP = 0.12
_MAX_NODES = 2000
_ROOT_2PI = math.sqrt(2 * math.pi)
# Ten normals that mimic the log of a chi-square (Omori, Chib, Shephard and Nakajima).
_WEIGHTS = (
    np.array([609, 4775, 13057, 20674, 22715, 18842, 12047, 5591, 1575, 115]) / 1e5
)
_MEANS = np.array([1.92677, 1.34744, 0.73504, 0.02266, -0.85173, -1.97278, -3.46788,
                   -5.55246, -8.68384, -14.65])  # fmt: skip
_PRECISIONS = 1 / np.array([0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583,
                            1.57469, 2.54498, 4.16591, 7.33342])  # fmt: skip
_HEIGHTS = _WEIGHTS * np.sqrt(_PRECISIONS)


def stationary_law(theta: Array) -> tuple[float, float, float]:
    """Return the level's variance, and the log variance's mean and deviation."""
    share, spread2 = theta[1] / (1 - theta[0] ** 2), theta[3] / (1 - theta[2] ** 2)
    return share, math.log(1 - share) - spread2 / 2, math.sqrt(spread2)


_stationary_law = jit(stationary_law)


@jit
def tabulate_margin(theta: Array, deepest: float, step: float) -> Array:
    """Return rows of depth, latent value, log density, and their slopes in the depth.

    The margin is a scale mixture of normals, integrated by the trapezoid rule.
    """
    share, mean, spread = _stationary_law(theta)
    gap = min(0.9, 0.8 / spread) * min(1.0, 5 / math.sqrt(deepest + 12))
    count = int((5 + math.sqrt(2 * deepest + 24)) / gap) + 2
    weights, inverse_sd, total = np.empty(count), np.empty(count), 0.0
    for k in range(count):
        x = k * gap - 5
        weights[k] = math.exp(-x * x / 2)
        inverse_sd[k] = 1 / math.sqrt(share + math.exp(mean + spread * x))
        total += weights[k]
    table, z, i = np.empty((_MAX_NODES, 5)), 0.0, 0
    for i in range(_MAX_NODES):
        tail = density = fall = 0.0
        for k in range(count):
            a = z * inverse_sd[k]
            if a < 37:
                term = weights[k] * inverse_sd[k] * math.exp(-a * a / 2)
                tail += weights[k] * math.erfc(a / math.sqrt(2))
                density += term
                fall += term * a * inverse_sd[k]
        depth, slope = -math.log(tail / total), tail / density * _ROOT_2PI / 2
        table[i, 0], table[i, 1], table[i, 3] = depth, z, slope
        table[i, 2] = math.log(density / total / _ROOT_2PI)
        table[i, 4] = -fall / density * slope
        if depth > deepest and i > 0:
            break
        z += step * min((1 + depth) * slope, 2 * z + table[0, 3])
    return table[: i + 1]


@jit
def to_latent(table: Array, depths: Array, order: Array, out: Array) -> None:
    """Write the latent values of signed depths, and their log densities, to ``out``.

    ``order`` sorts the depths by size. This is cubic Hermite interpolation.
    """
    i = 0
    for t in order:
        depth = abs(depths[t])
        while i < len(table) - 2 and table[i + 1, 0] < depth:
            i += 1
        width = table[i + 1, 0] - table[i, 0]
        x = (depth - table[i, 0]) / width
        for j in range(2):
            rise = table[i + 1, j + 1] - table[i, j + 1]
            left, right = (
                width * table[i, j + 3] - rise,
                width * table[i + 1, j + 3] - rise,
            )
            out[j, t] = table[i, j + 1] + x * (
                rise + (1 - x) * (left - x * (left + right))
            )
        out[0, t] = math.copysign(out[0, t], depths[t])


@jit
def draw_path(
    seen: Array, precision: Array, mean: float, rho: float, variance: float, path: Array
) -> None:
    """Turn the normal noise in ``path`` into an AR(1) path, given noisy sightings.

    The posterior precision is tridiagonal, so its Cholesky factor takes linear time.
    """
    n, off = len(seen), -rho / variance
    roots, below, solved = np.empty(n), 0.0, 0.0
    for t in range(n):
        own = (1 + rho * rho * ((t > 0) - (t == n - 1))) / variance + precision[t]
        roots[t] = math.sqrt(own - below * below)
        solved = (precision[t] * (seen[t] - mean) - below * solved) / roots[t]
        path[t] += solved
        below = off / roots[t]
    later = 0.0
    for t in range(n - 1, -1, -1):
        later = (path[t] - off / roots[t] * later) / roots[t]
        path[t] = mean + later


@jit
def _mixture_gap(errors: Array, zeta: Array, cumulative: Array) -> float:
    """Return the log of the true likelihood over the mixture's; fill in its parts."""
    gap = 0.0
    for t in range(len(zeta)):
        x, total = errors[t] - zeta[t], 1e-300
        for k in range(10):
            total += _HEIGHTS[k] * math.exp(-_PRECISIONS[k] * (x - _MEANS[k]) ** 2 / 2)
            cumulative[t, k] = total
        gap += (x - math.exp(x)) / 2 - math.log(total)
    return gap


@jit
def _draw_states(
    z: Array, theta: Array, mu: Array, zeta: Array, normal: Array, uniform: Array
) -> None:
    """Steps 1a and 1b. A Metropolis test removes the error of the normal mixture."""
    n = len(z)
    errors, seen, precision = np.empty(n), np.empty(n), np.empty(n)
    cumulative, proposal = np.empty((n, 10)), normal[1].copy()
    for t in range(n):
        precision[t], mu[t] = math.exp(-zeta[t]), normal[0, t]
    draw_path(z, precision, 0.0, theta[0], theta[1], mu)
    for t in range(n):
        errors[t] = math.log((z[t] - mu[t]) ** 2 + 1e-300)
    before = _mixture_gap(errors, zeta, cumulative)
    for t in range(n):
        k = 0
        while cumulative[t, k] < uniform[t] * cumulative[t, 9]:
            k += 1
        seen[t], precision[t] = errors[t] - _MEANS[k], _PRECISIONS[k]
    draw_path(seen, precision, _stationary_law(theta)[1], theta[2], theta[3], proposal)
    if math.log(uniform[n]) < _mixture_gap(errors, proposal, cumulative) - before:
        for t in range(n):
            zeta[t] = proposal[t]


@jit
def set_theta(x: Array, theta: Array) -> float:
    """Fill ``theta`` from free coordinates; return their log prior density."""
    theta[0], theta[2] = math.tanh(x[0]), math.tanh(x[2])
    share = 1 / (1 + math.exp(-x[1]))
    theta[1], theta[3] = share * (1 - theta[0] ** 2), math.exp(x[3])
    too_wide = theta[3] >= MAX_SPREAD**2 * (1 - theta[2] ** 2)
    if min(theta[1], theta[3]) < MIN_VARIANCE or too_wide or share > 1 - 1e-9:
        return -np.inf
    return math.log((1 - theta[0] ** 2) * (1 - theta[2] ** 2) * (1 - share))


@jit
def _log_likelihood(theta: Array, zeta: Array, latent: Array) -> float:
    """Return the copula's log likelihood given ``zeta``, by the Kalman filter."""
    total, level, variance = 0.0, 0.0, theta[1] / (1 - theta[0] ** 2)
    for t in range(len(zeta)):
        noise, error = math.exp(zeta[t]), latent[0, t] - level
        both = variance + noise
        total -= (math.log(both) + error * error / both) / 2 + latent[1, t]
        level = theta[0] * (level + variance / both * error)
        variance = theta[0] ** 2 * variance * noise / both + theta[1]
    return total


@jit
def _carry(old: Array, new: Array, zeta: Array, held: bool, moved: Array) -> float:
    """Move ``zeta`` to new parameters, as it is if ``held``, else by its innovations.

    Returns the change in the log prior density of whichever was kept.
    """
    _, mean, spread = _stationary_law(old)
    _, new_mean, new_spread = _stationary_law(new)
    sd, new_sd, change = math.sqrt(old[3]), math.sqrt(new[3]), 0.0
    for t in range(len(zeta)):
        centre = mean + old[2] * (zeta[t - 1] - mean) if t else mean
        new_centre = new_mean + new[2] * (moved[t - 1] - new_mean) if t else new_mean
        shock = (zeta[t] - centre) / (sd if t else spread)
        moved[t] = (
            zeta[t] if held else new_centre + shock * (new_sd if t else new_spread)
        )
        change += (
            shock**2 - ((moved[t] - new_centre) / (new_sd if t else new_spread)) ** 2
        )
    volume = (len(zeta) - 1) * math.log(sd / new_sd) + math.log(spread / new_spread)
    return change / 2 + volume if held else 0.0


@jit
def sweep(
    depths: Array,
    order: Array,
    x: Array,
    shapes: Array,
    rate: float,
    normal: Array,
    uniform: Array,
    states: Array,
    latent: Array,
    theta: Array,
) -> None:
    """Make one pass of Algorithm 2, in place; ``states`` holds ``mu`` and ``zeta``.

    Step 2 comes first, with the level integrated out, as random-walk moves that hold in
    turn ``zeta`` and its innovations. Each kind has a proposal in ``shapes``, which
    adapts at ``rate`` towards a quarter of the moves accepted (Vihola's rule).
    """
    n, zeta = len(depths), states[1]
    new_x, new_theta, moved = np.empty(4), np.empty(4), np.empty(n)
    new_latent, deepest = np.empty((2, n)), abs(depths[order[n - 1]])
    current = set_theta(x, theta) + _log_likelihood(theta, zeta, latent)
    for move in range(len(uniform) - n - 1):
        shape, push = shapes[move % 2], normal[2 * n + 4 * move :]
        length = 0.0
        for i in range(4):
            new_x[i], length = x[i], length + push[i] ** 2
            for j in range(4):
                new_x[i] += shape[i, j] * push[j]
        value, chance = set_theta(new_x, new_theta), 0.0
        if value > -np.inf:
            change = _carry(theta, new_theta, zeta, move % 2 == 0, moved)
            to_latent(
                tabulate_margin(new_theta, deepest, SAMPLER_STEP),
                depths,
                order,
                new_latent,
            )
            value += _log_likelihood(new_theta, moved, new_latent)
            gain = value - current + change
            if gain > -700:  # and not NaN
                chance = math.exp(min(gain, 0.0))
        stretch = (math.sqrt(1 + rate * (chance - 0.25)) - 1) / length
        for i in range(4):
            for j in range(4):
                shape[i, j] += stretch * (new_x[i] - x[i]) * push[j]
        if uniform[n + 1 + move] < chance:
            current = value
            for i in range(4):
                x[i], theta[i] = new_x[i], new_theta[i]
            for t in range(n):
                zeta[t] = moved[t]
                latent[0, t], latent[1, t] = new_latent[0, t], new_latent[1, t]
    _draw_states(
        latent[0], theta, states[0], zeta, normal[: 2 * n].reshape(2, n), uniform
    )
