"""Speed and memory of the density and the detector, as ratios to scikit-learn's models.

Run: python -m tests.benchmarks.bench_density [student|clusters]
"""

import sys
from functools import partial

import numpy as np
from sklearn.ensemble import IsolationForest
from sklearn.mixture import GaussianMixture

from skvcopula import CopulaOutlierDetector, VectorCopulaDensity
from tests.benchmarks.timing import peak_bytes, seconds

once = partial(seconds, repeats=1)


def simulate(design, n, rng):
    """Ten columns: Student with correlation 0.6, or six overlapping normal clusters."""
    if design == "student":
        X = rng.multivariate_normal(np.zeros(10), 0.6 + 0.4 * np.eye(10), n)
        return X / np.sqrt(rng.chisquare(5, (n, 1)) / 5)
    X, cluster = rng.normal(size=(n, 10)), rng.integers(6, size=n)
    for k in range(6):
        X[cluster == k] = X[cluster == k] @ rng.normal(size=(10, 10)) + 3 * rng.normal(
            size=10
        )
    return X


def choose_by_bic(X):
    fits = [GaussianMixture(k, random_state=0).fit(X) for k in (1, 2, 4, 8, 16)]
    return min(fits, key=lambda model: model.bic(X))


def working_megabytes(model, X):
    """The peak allocation of scoring, apart from the scores that it returns."""
    return (peak_bytes(model.score_samples, X) - 8 * len(X)) / 1e6


def main(design):
    X = simulate(design, 1_000_000, np.random.default_rng(0))
    train = X[:100_000]
    peer_fit = once(choose_by_bic, train)
    peer_score = once(IsolationForest(random_state=0).fit(train).score_samples, X)
    print(
        f"{design}: mixture by BIC {peer_fit:.1f} s, IsolationForest {peer_score:.1f} s"
    )
    for model in (
        VectorCopulaDensity(),
        VectorCopulaDensity([5, 5]),
        CopulaOutlierDetector(),
    ):
        fit, score = once(model.fit, train), once(model.score_samples, X)
        memory = [round(working_megabytes(model, X[:n])) for n in (30_000, 300_000)]
        print(
            f"{model} {getattr(model, 'family_', '')}: fit {fit / peer_fit:.2f}, "
            f"score {score / peer_score:.2f}, MB at 30,000 and 300,000 rows {memory}"
        )


if __name__ == "__main__":
    for name in sys.argv[1:] or ("student", "clusters"):
        main(name)
