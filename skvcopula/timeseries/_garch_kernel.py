"""The mean and variance recursion of one column, in either direction."""

import math

import numpy as np

from skvcopula.utils._compile import jit
from skvcopula.utils._typing import Array

#: The log variance of a standardised column stays below this under EGARCH.
_LOG_LIMIT = 50.0
_MEAN_ABS_NORMAL = math.sqrt(2 / math.pi)


@jit
def run_garch(
    rows: Array,
    lags: Array,
    variance: float,
    least: float,
    n_held: int,
    mean: Array,
    weights: Array,
    exponential: bool,
    inverse: bool,
) -> tuple[Array, Array]:
    """Turn returns into residuals, or residuals into returns if ``inverse``.

    Each of ``rows`` is a path that starts from the returns ``lags`` (newest first) and
    from ``variance``, which the first ``n_held`` steps leave as it is, and which
    never falls below ``least``. ``mean`` holds the constant and the slopes; ``weights``
    holds omega, alpha, gamma and beta. The second result is the variance of each step,
    and of the one after the last.
    """
    n_paths, n = rows.shape
    omega, alpha, gamma, beta = weights[0], weights[1], weights[2], weights[3]
    result, variances = np.empty((n_paths, n)), np.empty((n_paths, n + 1))
    for i in range(n_paths):
        returns = result[i] if inverse else rows[i]
        variances[i, 0] = h = variance
        for t in range(n):
            expected = mean[0]
            for k in range(len(lags)):
                expected += mean[k + 1] * (returns[t - k - 1] if k < t else lags[k - t])
            if inverse:
                e = rows[i, t]
                result[i, t] = expected + e * math.sqrt(h)
            else:
                result[i, t] = e = (rows[i, t] - expected) / math.sqrt(h)
            if t >= n_held and exponential:
                log_h = omega + alpha * (abs(e) - _MEAN_ABS_NORMAL) + gamma * e
                log_h += beta * math.log(h)
                h = max(math.exp(min(log_h, _LOG_LIMIT)), least)
            elif t >= n_held:
                h = omega + ((alpha + gamma if e < 0 else alpha) * e * e + beta) * h
                h = max(h, least) if h < 1e300 else 1e300
            variances[i, t + 1] = h
    return result, variances
