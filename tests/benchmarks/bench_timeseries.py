"""Speed of the time-series models: against statsmodels, and against the length.

Run ``python -m tests.benchmarks.bench_timeseries [peer] [length] [slow]``. Times are
CPU seconds after a first call, which compiles.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from statsmodels.tsa.arima.model import ARIMA

import skvcopula as sk

LENGTHS = (10_000, 100_000)


def seconds(function, *arguments):
    """Return the best time of as many calls as fit in half a second."""
    times = []
    while sum(times) < 0.5:
        start = time.process_time()
        function(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def peer():
    for n, order in (200, 1), (1000, 1), (1000, 4), (10_000, 4), (1000, 12):
        coef = np.full(order, 0.7 / order)
        truth = sk.AutoregressiveCopula.from_params(coef=coef, margin=stats.t(5))
        y = truth.sample(n, random_state=0)
        ours = seconds(sk.AutoregressiveCopula(order).fit, y)
        theirs = seconds(ARIMA(y, order=(order, 0, 0)).fit)
        print(
            f"n={n} p={order}: {ours:.4f} s, ARIMA {theirs:.4f} s, {ours / theirs:.2f}"
        )


def report(name, model, truth):
    times = []
    for n in (200, *LENGTHS):
        X = truth.sample(n, random_state=0)
        timer = seconds if n > 200 else lambda function, argument: function(argument)
        calls = (model.fit, X), (model.score_samples, X), (model.sample, n)
        times.append([timer(*call) for call in calls])
    cells = zip(("fit", "score", "sample"), *times[1:], strict=True)
    print(
        name, *(f"| {what} {b:.3f} s, x{b / a:.1f}" for what, a, b in cells), flush=True
    )


def length():
    ar = sk.AutoregressiveCopula.from_params(coef=[0.5, 0.3], margin=stats.t(5))
    var = sk.VectorAutoregressiveCopula.from_params(coef=0.5 * np.eye(5) + 0.05)
    ready = partial(sk.DynamicVectorCopula.from_params, [2, 3], beta=0.9)
    volatile = sk.UCSVCopula.from_params(
        rho_mu=0, sigma2_mu=0.1, rho_zeta=0.97, sigma2_zeta=0.03
    )
    report(
        "GARCH",
        sk.GarchTransformer(),
        sk.GarchTransformer().fit(volatile.sample(3000, random_state=0)[:, None]),
    )
    report("AR(2)", sk.AutoregressiveCopula(2), ar)
    report("VAR(2)", sk.VectorAutoregressiveCopula(2), var)
    for name, truth in {
        "score": ready(family="gumbel", theta=1.6, alpha=0.1),
        "Patton": ready(recursion="patton", theta=0.4, alpha=0.04),
        "DCC": ready(recursion="dcc", correlation=0.25, alpha=0.04),
    }.items():
        report(name, clone(truth), truth)


def slow():
    counts = sk.DiscreteMargin().fit([0, 0, 1, 2])
    truth = sk.AutoregressiveCopula.from_params(coef=0.7, margin=counts)
    report("discrete AR(1)", clone(truth), truth)
    truth = sk.UCSVCopula.from_params(
        rho_mu=0.95, sigma2_mu=0.06, rho_zeta=0.9, sigma2_zeta=0.4
    )
    report(
        "UCSV, 100 sweeps", sk.UCSVCopula(n_draws=50, n_warmup=50, n_chains=1), truth
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    for part in sys.argv[1:] or ["peer", "length", "slow"]:
        {"peer": peer, "length": length, "slow": slow}[part]()
