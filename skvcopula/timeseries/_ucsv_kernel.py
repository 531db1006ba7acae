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
            left = width * table[i, j + 3] - rise
            right = width * table[i + 1, j + 3] - rise
            bend = (1 - x) * (left - x * (left + right))
            out[j, t] = table[i, j + 1] + x * (rise + bend)
        out[0, t] = math.copysign(out[0, t], depths[t])


@jit
def colour_path(
    sights: Array,
    mean: float,
    rho: float,
    variance: float,
    noise: Array,
    path: Array,
    inverse: bool,
) -> float:
    """Turn normal noise into an AR(1) path given noisy sightings of it, or undo that.

    ``sights`` holds each step's precision, and its sighting times that. The posterior
    precision is tridiagonal, so its Cholesky factor takes linear time. Returns the log
    density that the path's prior gives to the noise, up to a constant.
    """
    n, off = len(path), -rho / variance
    roots, solved, below, last = np.empty(n), np.empty(n), 0.0, 0.0
    for t in range(n):
        own = (1 + rho * rho * ((t > 0) - (t == n - 1))) / variance + sights[0, t]
        roots[t] = math.sqrt(own - below * below)
        pull = sights[1, t] - sights[0, t] * mean
        solved[t] = last = (pull - below * last) / roots[t]
        below = off / roots[t]
    later, squares, volume, log_volume = 0.0, 0.0, 1.0, 0.0
    for t in range(n - 1, -1, -1):
        offset = solved[t] - off / roots[t] * later
        if inverse:
            noise[t] = (path[t] - mean) * roots[t] - offset
        value = (noise[t] + offset) / roots[t]
        squares += (later - rho * value) ** 2 if t < n - 1 else 0.0
        path[t], later = mean + value, value
        volume *= roots[t]
        if t % 16 == 0:
            volume, log_volume = 1.0, log_volume + math.log(volume)
    squares += (1 - rho * rho) * later * later
    log_scale = math.log(1 - rho * rho) - n * math.log(variance)
    return (log_scale - squares / variance) / 2 - log_volume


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
def draw_states(
    z: Array, theta: Array, states: Array, normal: Array, uniform: Array
) -> None:
    """Make steps 1a and 1b. A Metropolis test removes the error of the mixture."""
    n, mu, zeta = len(z), states[0], states[1]
    errors, proposal = np.empty(n), np.empty(n)
    sights, cumulative = np.empty((2, n)), np.empty((n, 10))
    for t in range(n):
        sights[0, t] = math.exp(-zeta[t])
        sights[1, t] = sights[0, t] * z[t]
    mean, no = _stationary_law(theta)[1], np.bool_(False)
    colour_path(sights, 0.0, theta[0], theta[1], normal[0], mu, no)
    for t in range(n):
        errors[t] = math.log((z[t] - mu[t]) ** 2 + 1e-300)
    before = _mixture_gap(errors, zeta, cumulative)
    for t in range(n):
        k = 0
        while cumulative[t, k] < uniform[t] * cumulative[t, 9]:
            k += 1
        sights[0, t] = _PRECISIONS[k]
        sights[1, t] = _PRECISIONS[k] * (errors[t] - _MEANS[k])
    colour_path(sights, mean, theta[2], theta[3], normal[1], proposal, no)
    if math.log(uniform[n]) < _mixture_gap(errors, proposal, cumulative) - before:
        for t in range(n):
            zeta[t] = proposal[t]


@jit
def set_theta(x: Array, theta: Array) -> float:
    """Fill ``theta`` from free coordinates; return their log prior density."""
    theta[0], theta[2] = math.tanh(x[0]), math.tanh(x[2])
    share, spread = 1 / (1 + math.exp(-x[1])), math.log1p(math.exp(x[3]))
    theta[1], theta[3] = share * (1 - theta[0] ** 2), spread**2 * (1 - theta[2] ** 2)
    if min(theta[1], theta[3]) < MIN_VARIANCE or spread > MAX_SPREAD or x[1] > 20:
        return -np.inf
    slopes = (1 - theta[0] ** 2) * (1 - theta[2] ** 2) * (1 - share)
    return math.log(-slopes * math.expm1(-spread) / spread)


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
def _log_target(
    theta: Array, sights: Array, noise: Array, zeta: Array, latent: Array, inverse: bool
) -> float:
    """Make ``zeta`` from its noise, or the reverse; return the noise's log posterior.

    The sightings are relative to the size of the latent values, which moves with theta.
    """
    mean, size, n = _stationary_law(theta)[1], 0.0, len(zeta)
    shifted = sights.copy()
    for t in range(n):
        size += abs(latent[0, t]) / n
    shift = 2 * math.log(size)
    for t in range(n):
        shifted[1, t] += sights[0, t] * shift
    prior = colour_path(shifted, mean, theta[2], theta[3], noise, zeta, inverse)
    return prior + _log_likelihood(theta, zeta, latent)


@jit
def draw_parameters(
    depths: Array,
    order: Array,
    sights: Array,
    x: Array,
    theta: Array,
    zeta: Array,
    latent: Array,
    steps: Array,
    normal: Array,
    uniform: Array,
) -> Array:
    """Make step 2 in place, with the level integrated out; return the acceptances.

    ``zeta`` is held as its noise given ``sights``, which stand in for the data, so it
    follows the parameters where the data say little and stays where they say much.
    Each row of ``steps`` moves ``x``, and then turns the noise towards a row of
    ``normal`` by the angle in its last column.
    """
    n, deepest = len(depths), abs(depths[order[-1]])
    noise, new_noise, moved = np.empty(n), np.empty(n), np.empty(n)
    new_x, new_theta, new_latent = np.empty(4), np.empty(4), np.empty((2, n))
    chances = np.zeros((len(steps), 2))
    yes, no = np.bool_(True), np.bool_(False)  # literals would each be compiled apart
    prior = set_theta(x, theta)
    current = _log_target(theta, sights, noise, zeta, latent, yes)
    for move in range(len(steps)):
        for i in range(4):
            new_x[i] = x[i] + steps[move, i]
        new_prior = set_theta(new_x, new_theta)
        if new_prior > -np.inf:
            table = tabulate_margin(new_theta, deepest, SAMPLER_STEP)
            to_latent(table, depths, order, new_latent)
            value = _log_target(new_theta, sights, noise, moved, new_latent, no)
            chances[move, 0] = _chance(value + new_prior - current - prior)
            if uniform[move, 0] < chances[move, 0]:
                current, prior = value, new_prior
                for i in range(4):
                    x[i], theta[i] = new_x[i], new_theta[i]
                for t in range(n):
                    latent[0, t], latent[1, t] = new_latent[0, t], new_latent[1, t]
        keep, add, change = math.cos(steps[move, 4]), math.sin(steps[move, 4]), 0.0
        for t in range(n):
            new_noise[t] = keep * noise[t] + add * normal[move, t]
            change += (new_noise[t] ** 2 - noise[t] ** 2) / 2
        value = _log_target(theta, sights, new_noise, moved, latent, no)
        chances[move, 1] = _chance(value - current + change)
        if uniform[move, 1] < chances[move, 1]:
            current, noise, new_noise = value, new_noise, noise
    _log_target(theta, sights, noise, zeta, latent, no)
    return chances


@jit
def _chance(log_ratio: float) -> float:
    return math.exp(min(log_ratio, 0.0)) if log_ratio > -700 else 0.0
