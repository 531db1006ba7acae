"""Coverage of the confidence intervals for bounds, by simulation.

Run ``python -m tests.benchmarks.study_bounds [n_trials] [pattern for the cases]``.
An interval counts as covering only if it holds the whole identified range.
"""

import re
import sys
from functools import partial

import numpy as np
from scipy import stats

from skvcopula.bounds import (
    TreatmentEffectBounds,
    bounds_confidence_interval,
    correlation_bounds,
    expected_shortfall_bounds,
    makarov_bounds,
    value_at_risk_bounds,
)
from skvcopula.regression import RegressionCopula
from tests.bounds.oracles import LinearNormal

LEVEL = 0.9
N_RESAMPLES = 100
DIFFERENCE = {"weights": [1, -1]}


def of_samples(statistic, laws, sizes):
    def run(rng):
        samples = [
            law.rvs(size=n, random_state=rng)
            for law, n in zip(laws, sizes, strict=True)
        ]
        return bounds_confidence_interval(
            statistic,
            samples,
            confidence_level=LEVEL,
            n_resamples=N_RESAMPLES,
            random_state=rng,
        )

    return statistic(laws), run


def of_trial(method, at, laws, n, estimator=None, slope=0.0):
    """The outcomes are ``slope * x`` plus noise from ``laws``, so x adds no effect."""

    def run(rng):
        x = rng.normal(size=2 * n)
        y = slope * x + np.concatenate(
            [law.rvs(size=n, random_state=rng) for law in laws]
        )
        model = TreatmentEffectBounds(
            estimator, n_resamples=N_RESAMPLES, random_state=rng
        )
        X = None if estimator is None else x[:, None]
        model.fit(X, y, treatment=np.arange(2 * n) < n)
        return getattr(model, method)(at, confidence_level=LEVEL)

    exact = makarov_bounds if method == "cdf" else value_at_risk_bounds
    return exact(laws, at, **DIFFERENCE), run


def cases():
    normal, wide, shifted = stats.norm(), stats.norm(1, 2), stats.norm(1)
    skewed = [stats.lognorm(0.5), stats.gamma(2)]
    counts = [stats.poisson(3), stats.poisson(2)]
    flat = [stats.uniform(), stats.uniform()]
    gain = partial(makarov_bounds, z=0.0, **DIFFERENCE)
    risk = partial(value_at_risk_bounds, level=0.95)
    far = partial(value_at_risk_bounds, level=0.99)
    heavy = [stats.t(3), stats.lognorm(1)]
    shortfall = partial(expected_shortfall_bounds, level=0.9)
    right, wrong = LinearNormal(), LinearNormal(sign=-1, spread=0.3)
    copula = RegressionCopula()
    return {
        "correlation": of_samples(
            correlation_bounds, [normal, stats.expon()], [500, 300]
        ),
        "difference, smooth": of_samples(gain, [wide, normal], [500, 300]),
        "difference, flat": of_samples(gain, [normal, normal], [500, 500]),
        "value at risk": of_samples(risk, skewed, [2000, 2000]),
        "value at risk, Pareto": of_samples(risk, [stats.pareto(2)] * 2, [2000, 2000]),
        "value at risk, counts": of_samples(risk, counts, [1000, 1000]),
        "value at risk, 0.99": of_samples(far, heavy, [1000, 1000]),
        "expected shortfall": of_samples(shortfall, skewed, [1000, 1000]),
        "trial, smooth": of_trial("cdf", 0.0, [wide, normal], 200),
        "trial, small": of_trial("cdf", 0.0, [wide, normal], 30),
        "trial, flat": of_trial("cdf", 0.3, flat, 200),
        "trial, near one": of_trial("cdf", 4.5, [normal, normal], 200),
        "trial, counts": of_trial("cdf", 0.0, counts, 200),
        "trial, median": of_trial("quantile", 0.5, [wide, normal], 200),
        "trial, median of counts": of_trial("quantile", 0.5, counts, 200),
        "covariates, right": of_trial("cdf", 0.0, [wide, normal], 300, right, 3),
        "covariates, flat": of_trial("cdf", 1.0, [shifted, normal], 300, right, 3),
        "covariates, wrong": of_trial("cdf", 0.0, [wide, normal], 300, wrong, 3),
        "covariates, default": of_trial("cdf", 0.0, [wide, normal], 200, copula, 3),
        "covariates, median": of_trial("quantile", 0.5, [wide, normal], 300, right, 3),
    }


def main(n_trials=200, only=""):
    n_trials = int(n_trials)
    error = np.sqrt(LEVEL * (1 - LEVEL) / n_trials)
    print(f"level {LEVEL}, {n_trials} trials, Monte Carlo error {error:.3f}")
    print(f"{'case':26}coverage  too high  too low   range  interval")
    for name, ((lower, upper), run) in cases().items():
        if re.search(only, name):
            rng = np.random.default_rng(0)
            low, high = np.transpose([run(rng) for _ in range(n_trials)])
            above, below = low > lower + 1e-9, high < upper - 1e-9
            print(
                f"{name:26}{np.mean(~above & ~below):8.3f}{above.mean():10.3f}"
                f"{below.mean():9.3f}{upper - lower:8.3f}{np.median(high - low):10.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
