"""Estimation of one column's mean and variance, and its innovation law, by arch."""

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skvcopula.utils._optional import import_extra
from skvcopula.utils._typing import Array

#: For each law, its class in arch and the names of its shape parameters.
LAWS = {
    "normal": ("Normal", ()),
    "student": ("StudentsT", ("dof",)),
    "skewt": ("SkewStudent", ("dof", "skew")),
}
#: For each recursion, its class in arch and whether it has a leverage term.
VARIANCES = {"garch": ("GARCH", 0), "gjr": ("GARCH", 1), "egarch": ("EGARCH", 1)}


def innovation_law(distribution: str) -> Any:
    """Return arch's standardised law."""
    return getattr(import_extra("arch.univariate", "garch"), LAWS[distribution][0])()


def fit_column(
    x: Array, ar_order: int, variance: str, distribution: str, column: str
) -> tuple[Array, Array, Array, float]:
    """Return the mean's, the variance's and the law's parameters, and a first variance.

    ``x`` is standardised. It is rounded to single precision, so that the optimiser
    takes the very same steps whatever units the column came in.
    """
    arch = import_extra("arch.univariate", "garch")
    process, leverage = VARIANCES[variance]
    model = arch.ARX(
        x.astype(np.float32).astype(float),
        lags=ar_order,
        volatility=getattr(arch, process)(p=1, o=leverage, q=1),
        distribution=innovation_law(distribution),
        rescale=False,
    )
    result = _maximize(model, ar_order, variance)
    if result.convergence_flag:
        warnings.warn(
            f"The {variance} fit of {column} did not converge "
            f'({result.optimization_result.message}). Try variance="garch", '
            'distribution="student" or more rows, and pass returns, not prices.',
            ConvergenceWarning,
            stacklevel=4,
        )
    values = np.asarray(result.params)
    mean, weights, shape = np.split(values, [ar_order + 1, ar_order + 4 + leverage])
    if not leverage:
        weights = np.insert(weights, 2, 0.0)
    return mean, weights, shape, float(result.conditional_volatility[ar_order] ** 2)


def _maximize(model: Any, ar_order: int, variance: str) -> Any:
    """Fit from arch's own start, and from a plain one if that fails."""
    weights = {
        "garch": [0.1, 0.1, 0.8],
        "gjr": [0.1, 0.05, 0.1, 0.8],
        "egarch": [0.0, 0.1, 0.0, 0.9],
    }[variance]
    shape = [8.0, 0.0][: model.distribution.num_params]
    plain = np.r_[np.zeros(ar_order + 1), weights, shape]
    options = {"disp": "off", "show_warning": False, "options": {"maxiter": 500}}
    # arch changes the warning filters, and its trial steps overflow.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        first = model.fit(**options)
        floor = model.fix(plain).loglikelihood
        if not first.convergence_flag and first.loglikelihood >= floor:
            return first
        second = model.fit(starting_values=plain, **options)
    return max(first, second, key=lambda r: np.nan_to_num(r.loglikelihood, nan=-np.inf))
