"""The default RegressionCopula against NGBoost on other data and other splits.

Usage: python -m tests.benchmarks.study_regression
"""

import numpy as np
from sklearn import datasets
from sklearn.model_selection import train_test_split
from threadpoolctl import threadpool_limits

from tests.benchmarks.bench_regression import SETS, compare, real_split, show


def problems():
    """Yield a name, the data and the number of training rows."""
    yield "friedman1", *datasets.make_friedman1(2700, noise=1, random_state=7), 700
    yield "friedman2", *datasets.make_friedman2(2300, noise=125, random_state=7), 300
    yield "friedman3", *datasets.make_friedman3(2500, noise=0.1, random_state=7), 500
    yield "diabetes", *datasets.load_diabetes(return_X_y=True), 300
    rng = np.random.default_rng(7)
    X, noise = rng.normal(size=(2800, 5)), rng.normal(size=2800)
    a, b, c = X.T[:3]
    yield "heteroscedastic", X, np.sin(2 * a) + np.exp(0.7 * b - 1) * noise, 800
    yield "skewed", X, rng.gamma(2, np.exp(0.6 * a + 0.4 * b * c)), 800
    yield "counts", X, rng.poisson(np.exp(0.5 + 0.5 * a + np.sin(b))), 800
    yield "steps", X, 2 * (a > 0) + 3 * (b > -0.5) * (c > 0.3) + 0.5 * noise, 800
    X = rng.normal(size=(2060, 150))
    yield "wide", X, X[:, :3] @ [3, 2, -1] + noise[:2060], 60


if __name__ == "__main__":
    splits = {
        name: train_test_split(X, y, train_size=n_train, random_state=7)
        for name, X, y, n_train in problems()
    }
    splits.update({name: real_split(name, 7) for name in SETS})
    with threadpool_limits(1):
        show({name: compare(*split) for name, split in splits.items()})
