"""Compiled sweeps of the sampler, for models with constant noise and few columns."""

import numpy as np

from skvcopula.regression._posterior import MAX_SIGNAL
from skvcopula.utils._compile import jit
from skvcopula.utils._typing import Array

# Sums may be reordered, so that they vectorise; infinities keep their meaning.
_REORDER = {"reassoc", "contract"}


@jit(fastmath=_REORDER)
def log_density(point: Array, included: Array, data: tuple, work: tuple) -> float:
    """Evaluate the posterior at a point of the sampler's coordinates, up to a constant.

    It leaves in ``work`` the parameters and the factorisation that `sweep` draws from.
    """
    scores, basis, gram, norms, mean_norms, weights, scale_of_term = data[:7]
    term_of_column, under_tau, log_size_prior = data[7:]
    theta, variances, target, active, scales, factor, solved = work
    n_rows = len(scores)

    signal = level = 0.0
    for k in range(len(point)):
        level += weights[k] * point[k]
    for g in range(len(included)):
        if included[g]:
            signal += np.exp(point[scale_of_term[g]]) * mean_norms[g]
    shift = level - np.log(signal) if signal > 0 else 0.0
    if signal > 0 and level > np.log(MAX_SIGNAL):
        return -np.inf
    value = 0.0
    for k in range(len(point)):
        theta[k] = point[k] + shift
        ratio = point[k] - point[-1] if under_tau[k] else theta[k]
        value -= abs(ratio) / 2 + np.log1p(np.exp(-abs(ratio)))

    for i in range(n_rows):
        target[i] = 1.0
    n_included = 0
    for g in range(len(included)):
        variance = np.exp(theta[scale_of_term[g]]) if included[g] else 0.0
        variances[g] = variance
        if included[g]:
            n_included += 1
            for i in range(n_rows):
                target[i] += variance * norms[g, i]
    value += log_size_prior[n_included]
    for start in range(0, n_rows, 16):  # one logarithm serves sixteen rows
        product = 1.0
        for i in range(start, min(start + 16, n_rows)):
            product *= target[i]
        value += 0.5 * np.log(product)
    for i in range(n_rows):
        target[i] = scores[i] * np.sqrt(target[i])
        value -= 0.5 * target[i] * target[i]

    size = 0
    for j in range(len(term_of_column)):
        if not included[term_of_column[j]]:
            continue
        scale = np.sqrt(variances[term_of_column[j]])
        active[size], scales[size] = j, scale
        right = 0.0
        for i in range(n_rows):
            right += basis[j, i] * target[i]
        right *= scale
        pivot = 1 + scale * scale * gram[j, j]
        for a in range(size):  # one more row of the Cholesky factor
            entry = scale * scales[a] * gram[j, active[a]]
            for b in range(a):
                entry -= factor[size, b] * factor[a, b]
            entry /= factor[a, a]
            factor[size, a] = entry
            pivot -= entry * entry
            right -= entry * solved[a]
        factor[size, size] = np.sqrt(pivot)
        solved[size] = right / factor[size, size]
        value += 0.5 * (solved[size] * solved[size] - np.log(pivot))
        size += 1
    active[-1] = size
    return value if abs(value) < np.inf else -np.inf


@jit
def sweep(
    point: Array,
    included: Array,
    directions: Array,
    flippable: Array,
    data: tuple,
    work: tuple,
    randoms: tuple,
    out: tuple,
) -> None:
    """Move ``point`` and ``included`` in place, filling one row of ``out`` a sweep."""
    jumps, thresholds, normals = randoms
    thetas, inclusions, coefs, accepted = out
    theta, _, _, active, scales, factor, solved = work
    trial = point.copy()
    current = log_density(point, included, data, work)
    for draw in range(len(jumps)):
        for move in range(len(directions)):
            for k in range(len(point)):
                trial[k] = point[k] + jumps[draw, move] * directions[move, k]
            proposed = log_density(trial, included, data, work)
            if proposed - current > thresholds[draw, move]:
                current = proposed
                accepted[move] += 1
                for k in range(len(point)):
                    point[k] = trial[k]
        for move in range(len(flippable)):
            term = flippable[move]
            included[term] = not included[term]
            proposed = log_density(point, included, data, work)
            if proposed - current > thresholds[draw, len(directions) + move]:
                current = proposed
            else:
                included[term] = not included[term]

        log_density(point, included, data, work)
        for a in range(active[-1] - 1, -1, -1):
            value = solved[a] + normals[draw, a]
            for b in range(a + 1, active[-1]):
                value -= factor[b, a] * solved[b]
            solved[a] = value / factor[a, a]
            coefs[draw, active[a]] = scales[a] * solved[a]
        for k in range(len(point)):
            thetas[draw, k] = theta[k]
        for g in range(len(included)):
            inclusions[draw, g] = included[g]
