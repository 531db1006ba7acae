"""The fast method: the posterior mode of the copula parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from skvcopula.regression._posterior import Posterior, State, sum_by_term
from skvcopula.utils._typing import Array

_MAX_STEP = 2.5


@dataclass
class Mode:
    """Where the search ended."""

    state: State
    n_iter: int
    converged: bool
    inclusion: Array | None = None


def starting_point(model: Posterior, included: Array | None = None) -> Array:
    """Share the variance that is not noise equally among the kinds of term."""
    kinds, kind_of_term = np.unique(model.design.term_kinds, return_inverse=True)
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


def _newton_step(state: State) -> Array:
    """Solve for a step, damping only the directions in which it is too long."""
    curvature = state.curvature
    for _ in range(4):
        covariance = np.linalg.inv(curvature)
        step = covariance @ state.gradient
        excess = np.maximum(np.abs(step) / _MAX_STEP, 1.0)
        if excess.max() < 1.2:
            break
        curvature = curvature + np.diag((excess - 1) / covariance.diagonal())
    return step / excess.max()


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
    """Shorten a step until it gains; lengthen it while the gain is nearly linear."""
    model, slope = state.model, step @ state.gradient
    for _ in range(12):
        best = model.at(state.theta + step, state.included)
        if best.log_density > state.log_density:
            break
        step, slope = step / 3, slope / 3
    else:
        return state
    while (
        best.log_density - state.log_density > 0.75 * slope
        and np.abs(step).max() < _MAX_STEP / 2
    ):
        step, slope = 2.5 * step, 2.5 * slope
        trial = model.at(state.theta + step, state.included)
        if trial.log_density <= best.log_density:
            break
        best = trial
    return best


def climb(state: State, max_iter: int, tol: float) -> tuple[State, int, bool]:
    """Run Newton's method; return the state, the steps taken and whether it ended."""
    for n_iter in range(1, max_iter + 1):
        if state.model.heteroscedastic and n_iter > 1:
            _update_alpha_variance(state)
        before = state.log_density
        state = _line_search(state, _newton_step(state))
        if state.log_density - before <= tol:
            return state, n_iter, True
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
