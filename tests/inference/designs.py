"""Small simulated data sets for the tests of inference."""

import numpy as np

from skvcopula import KendallVectorCopula
from skvcopula.datasets import make_blocks


def kendall(family, blocks=None, tau=0.5):
    dof = 4 if family == "student" else None
    return KendallVectorCopula.from_params(blocks, family=family, tau=tau, dof=dof)


def observe(copula, n, seed=0):
    return make_blocks(copula, n, random_state=seed)


def regression_data(n=150):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 2))
    return X, np.exp(0.5 * X[:, 0] + 0.3 * rng.normal(size=n))
