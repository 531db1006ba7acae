"""The fast method: the posterior mode of the copula parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from skvcopula.regression._posterior import Posterior, State, sum_by_term
from skvcopula.utils._typing import Array

# A step may divide or multiply a variance by ten, and move alpha by two.
_VARIANCE_STEP = (-0.9, 9.0)
_ALPHA_STEP = (-2.0, 2.0)
# Where the basis fits the scores exactly, the likelihood has no maximum. Below this
# share of noise, the search goes on only while a step gains this much for each row.
_NOISELESS, _GAIN_BY_ROW = 1e-5, 0.05


@dataclass
class Mode:
    """Where the search ended."""

    state: State
    n_iter: int
    converged: bool
    inclusion: Array | None = None


def starting_point(model: Posterior, included: Array | None = None) -> Array:
    """Share the signal among the intercept, the radial term and the additive terms."""
    kinds = model.design.term_kinds
    kinds = np.where(np.isin(kinds, ["intercept", "radial"]), kinds, "additive")
    kinds, kind_of_term = np.unique(kinds, return_inverse=True)
    used = model.mean_norms > 0
    counts = np.bincount(kind_of_term, used if included is None else used & included)
    share = (1 / model.design.noise_share - 1) / len(kinds) / np.maximum(counts, 1)
    by_term = np.log(share[kind_of_term] / np.where(used, model.mean_norms, 1.0))
    theta = np.zeros(model.size)
    theta[: model.n_scales] = np.inf
    np.minimum.at(theta, model.scale_of_term, by_term)
    if model.under_tau.any():
        theta[model.n_scales] = np.median(by_term[model.under_tau])
    return theta


def _head_start(model: Posterior) -> Array:
    """Return what to add to the log variances of terms that fit well on their own.

    Among more terms than rows, equal small scales are a mode that can trap the search.
    """
    design = model.design
    explained = sum_by_term((model.scores @ design.basis) ** 2, design.term_sizes)
    explained /= np.maximum(model.norms.sum(axis=0), np.finfo(float).tiny)
    return np.log1p(len(explained) * softmax(explained / 2))


def _step_bounds(model: Posterior) -> Array:
    is_variance = np.arange(model.size) < model.alpha.start
    return np.where(is_variance[:, None], _VARIANCE_STEP, _ALPHA_STEP).T


def _newton_step(state: State) -> Array:
    """Maximise the quadratic model within the bounds, by a method of active sets."""
    curvature, gradient = state.curvature, state.gradient
    low, high = _step_bounds(state.model)
    step, free = np.zeros(len(low)), np.ones(len(low), dtype=bool)
    for _ in range(30):
        move, pull = np.zeros(len(low)), gradient - curvature @ step
        move[free] = np.linalg.solve(curvature[np.ix_(free, free)], pull[free])
        ahead = np.clip(step + move, low, high)
        blocked = ahead != step + move
        if not blocked.any():
            return ahead
        change = ahead - step
        if change @ (pull - curvature @ change / 2) <= 0:
            # Clipping loses ground, so stop at the first bound on the way.
            share = np.where(blocked, change / np.where(blocked, move, 1.0), np.inf)
            blocked = share == share.min()
            ahead = np.clip(step + share.min() * move, low, high)
        step, free = ahead, free & ~blocked
    return step


def _update_alpha_variance(state: State) -> None:
    """Take MacKay's evidence step for the prior variances of ``alpha``.

    One degree of freedom is charged to each group, which sends the groups with
    little support to zero.
    """
    model = state.model
    groups = model.design.noise_groups
    covariance = np.linalg.inv(state.curvature)
    ahead = (state.theta + covariance @ state.gradient)[model.alpha]
    determined = 1 - covariance.diagonal()[model.alpha] / model.alpha_variance
    variance = np.bincount(groups, ahead**2) / (np.bincount(groups, determined) + 1)
    model.alpha_variance = np.clip(variance[groups], 0.03 / len(groups), 10.0)
    state.refresh_prior()


def _line_search(state: State, step: Array) -> State:
    """Shorten a step until it gains; lengthen it while the gain is nearly linear.

    Steps are straight in the variances, not their logarithms. The model is linear in
    them, so one term can hand its share of the signal to another in a single step.
    """
    model, slope = state.model, step @ state.gradient
    bounds, first = _step_bounds(model), model.alpha.start

    def take(length: float) -> State:
        change = np.clip(length * step, *bounds)
        change[:first] = np.log1p(change[:first])
        return model.at(state.theta + change, state.included)

    for length in 3.0 ** -np.arange(12):
        best = take(length)
        if best.log_density > state.log_density:
            break
    else:
        return state
    while (
        1 <= length < 20
        and best.log_density - state.log_density > 0.75 * length * slope
    ):
        length *= 2.5
        trial = take(length)
        if trial.log_density <= best.log_density:
            break
        best = trial
    return best


def climb(state: State, max_iter: int, tol: float) -> tuple[State, int, bool]:
    """Run Newton's method; return the state, the steps taken and whether it ended."""
    stalled = False
    for n_iter in range(1, max_iter + 1):
        if state.model.heteroscedastic and n_iter > 1:
            _update_alpha_variance(state)
        before, step = state.log_density, _newton_step(state)
        promised = step @ state.gradient / 2
        state = _line_search(state, step)
        if np.mean(state.noise / state.total) < _NOISELESS:
            tol = max(tol, _GAIN_BY_ROW * len(state.noise))
        small = state.log_density - before <= tol
        # One small gain where more was promised may be no more than a poor step.
        if small and (stalled or promised <= 2 * tol):
            return state, n_iter, True
        stalled = small
    return state, max_iter, False


def _climb_from_start(
    model: Posterior, included: Array | None, max_iter: int, tol: float
) -> tuple[State, int, bool]:
    """Climb from afar: with constant noise first, if its steps are much cheaper."""
    theta = starting_point(model, included)
    n_rows, n_columns = model.design.basis.shape
    # A mode, unlike an average, lets each of many scales chase noise. Hold them closer
    # to tau as their number nears that of the rows.
    model.local_power = 1 + min(4 * model.shrunk.sum() / n_rows, 3.0)
    if model.under_tau.sum() > n_rows:
        theta[: model.n_scales] += _head_start(model)
    if model.heteroscedastic and n_rows > 3 * n_columns:
        plain = model.with_constant_noise()
        start = plain.at(theta[: plain.size], included)
        theta[: plain.size] = climb(start, max_iter, 10 * tol)[0].theta
    return climb(model.at(theta, included), max_iter, tol)


def _select_terms(model: Posterior, max_iter: int, tol: float) -> Mode:
    """Start from the terms that a horseshoe fit keeps; add or drop while that pays."""
    sizes = model.design.term_sizes
    horseshoe = Posterior(model.design, model.scores, "horseshoe")
    guide = _climb_from_start(horseshoe, None, max_iter, tol)[0]
    error = sum_by_term((guide.coef_root**2).sum(axis=0), sizes)
    clear = sum_by_term(guide.coef**2, sizes) > 3 * error
    included = clear | (sizes > 1) | ~model.shrunk
    state, n_iter, converged = _climb_from_start(model, included, max_iter, tol)
    log_odds = np.full(len(sizes), np.inf)
    for _ in range(max_iter):
        before = state
        for term in np.flatnonzero(model.shrunk).tolist():
            trial = model.flip(state, term)
            gain = trial.log_density - state.log_density
            log_odds[term] = gain if trial.included[term] else -gain
            if gain > 1e-8:
                state = trial
        if state is before:
            return Mode(state, n_iter, converged, expit(log_odds))
        state, steps, converged = climb(state, max_iter, tol)
        n_iter += steps
    return Mode(state, n_iter, False, expit(log_odds))


def find_mode(model: Posterior, max_iter: int, tol: float) -> Mode:
    """Maximise the posterior density, until a step gains under ``tol * sqrt(n)``."""
    tol = tol * np.sqrt(len(model.scores))
    if model.prior == "spike_slab":
        return _select_terms(model, max_iter, tol)
    return Mode(*_climb_from_start(model, None, max_iter, tol))
