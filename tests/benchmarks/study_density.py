"""Held-out log density on four real tables, and the mass of every kind of model.

Run: python tests/benchmarks/study_density.py [held_out] [peers] [mass]
"peers" needs pyvinecopulib.
"""

import sys

import numpy as np
import pandas as pd
from bench_density import choose_by_bic
from outlier_sets import SHARED
from scipy import stats
from sklearn.model_selection import train_test_split

from skvcopula import VectorCopulaDensity
from skvcopula.density._selection import FAMILIES, TRANSPORTS


def tables():
    """Yield the name and the standardised 70/30 split of each table."""
    closes = pd.read_csv(SHARED / "index_closes.csv", index_col=0, parse_dates=True)
    stocks = pd.read_csv(SHARED / "dow_jones_closes.csv", index_col=0)
    frames = {
        "index returns": np.log(closes.resample("W-FRI").last()).diff().dropna(),
        "Dow Jones": np.log(stocks).diff().dropna(),
        "uranium": pd.read_csv(SHARED / "uranium.csv"),
        "power plant": pd.read_csv(SHARED / "regression" / "power-plant.csv"),
    }
    for name, frame in frames.items():
        train, test = train_test_split(frame.to_numpy(), test_size=0.3, random_state=0)
        mean, deviation = train.mean(axis=0), train.std(axis=0)
        yield name, (train - mean) / deviation, (test - mean) / deviation


def held_out():
    for name, train, test in tables():
        density = VectorCopulaDensity().fit(train)
        print(f"{name}: {density.score(test):.3f} ({density.family_})")


def peers():
    from pyvinecopulib.sklearn import VineDensity

    for name, train, test in tables():
        vine = VineDensity().fit(train).score_samples(test)
        finite = np.isfinite(vine)
        print(
            f"{name}: mixture {choose_by_bic(train).score(test):.3f}, vine "
            f"{vine[finite].mean():.3f} without {np.sum(~finite)} infinite rows"
        )


def mass():
    """Integrate each model of the uranium data against a wide Student law."""
    data = next(train for name, train, _ in tables() if name == "uranium")
    for blocks in ([2], [2, 1], [2, 3]):
        X = data[:, : sum(blocks)]
        U = stats.qmc.Sobol(X.shape[1], seed=0).random(2**15)
        root = np.linalg.cholesky(np.cov(X.T))
        noise = stats.t(3).ppf(U)
        log_proposal = (
            stats.t(3).logpdf(noise).sum(axis=1) - np.log(root.diagonal()).sum()
        )
        errors = {}
        for transport in TRANSPORTS:
            for family in FAMILIES if len(blocks) > 1 else ["independence", "mixture"]:
                model = VectorCopulaDensity(blocks, transport=transport, copula=family)
                scores = model.fit(X).score_samples(noise @ root.T)
                errors[transport, family] = abs(
                    np.exp(scores - log_proposal).mean() - 1
                )
        worst = max(errors, key=errors.get)
        print(
            f"blocks {blocks}: the mass is off by at most {errors[worst]:.4f}, {worst}"
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("held_out", "peers", "mass"):
        {"held_out": held_out, "peers": peers, "mass": mass}[part]()
