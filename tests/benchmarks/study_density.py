"""Held-out log density on four real tables, and the mass of every kind of model.

Run: python -m tests.benchmarks.study_density [held_out] [peers] [mass] [shuffled]
"peers" needs pyvinecopulib.
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import train_test_split

from skvcopula import CopulaOutlierDetector, VectorCopulaDensity
from skvcopula.density._selection import FAMILIES, TRANSPORTS
from tests.benchmarks.bench_density import choose_by_bic
from tests.benchmarks.outlier_sets import SHARED


def index_returns():
    closes = pd.read_csv(SHARED / "index_closes.csv", index_col=0, parse_dates=True)
    return np.log(closes.resample("W-FRI").last()).diff().dropna()


def tables():
    """Yield the name and the standardised 70/30 split of each table."""
    stocks = pd.read_csv(SHARED / "dow_jones_closes.csv", index_col=0)
    frames = {
        "index returns": index_returns(),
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
        for seed in range(3):
            density = VectorCopulaDensity(random_state=seed).fit(train)
            print(f"{name}, seed {seed}: {density.score(test):.3f} ({density.family_})")


def peers():
    from pyvinecopulib.sklearn import VineDensity

    for name, train, test in tables():
        vine = VineDensity().fit(train).score_samples(test)
        finite = np.isfinite(vine)
        print(
            f"{name}: mixture {choose_by_bic(train).score(test):.3f}, vine "
            f"{vine[finite].mean():.3f} without {np.sum(~finite)} infinite rows"
        )


def weighted_points(model, X, columns, seed):
    """Return points from a wide Student law, and their weights under ``columns``."""
    root = np.linalg.cholesky(np.atleast_2d(np.cov(X[:, columns].T)))
    noise = stats.t(3).ppf(stats.qmc.Sobol(len(root), seed=seed).random(2**15))
    log_proposal = stats.t(3).logpdf(noise).sum(axis=1) - np.log(root.diagonal()).sum()
    points = np.full((len(noise), X.shape[1]), np.nan)
    points[:, columns] = noise @ root.T
    return points, np.exp(model.score_samples(points) - log_proposal) / len(noise)


def mass_errors(model, X, seed):
    """Return the errors of the whole mass, of a block's, and of orthants of draws."""
    points, weights = weighted_points(model, X, np.arange(X.shape[1]), seed)
    blocks = [weighted_points(model, X, b, seed)[1].sum() for b in model.blocks_]
    draws = model.sample(10_000, random_state=seed)
    gaps = [
        weights @ (points <= corner).all(axis=1) - (draws <= corner).all(axis=1).mean()
        for corner in X[:20]
    ]
    return (
        abs(weights.sum() - 1),
        np.abs(np.subtract(blocks, 1)).max(),
        max(np.abs(gaps)),
    )


def mass():
    """Integrate every transport and family on columns of the uranium data."""
    data = next(train for name, train, _ in tables() if name == "uranium")
    for blocks in ([2], [2, 1], [2, 3]):
        families = FAMILIES if len(blocks) > 1 else ["independence", "mixture"]
        errors = {}
        for transport, family, seed in product(TRANSPORTS, families, range(2)):
            X = np.roll(data, 2 * seed, axis=1)[:, : sum(blocks)]
            model = VectorCopulaDensity(
                blocks, transport=transport, copula=family, random_state=seed
            )
            errors[transport, family, seed] = mass_errors(model.fit(X), X, seed)
        table = pd.DataFrame(errors, ["mass", "block's mass", "draws"]).T
        print(f"blocks {blocks}", table.agg(["max", "idxmax"]).T, sep="\n")


def shuffled():
    """Pair the West's returns with Asia's of another held-out week."""
    blocks = {"asia": ["HSI", "NIKKEI"], "west": ["FTSE", "SP500", "DAX"]}
    train, test = train_test_split(index_returns(), test_size=0.3, random_state=0)
    detector = CopulaOutlierDetector(blocks).fit(train)
    odd = test.assign(**{c: np.roll(test[c], 1) for c in blocks["asia"]})
    rows, is_real = pd.concat([odd, test]), np.repeat([0, 1], len(test))
    terms = detector.explain(rows, relative=True)
    forest = IsolationForest(random_state=0).fit(train)
    for model in (detector, choose_by_bic(train), forest):
        auc = roc_auc_score(is_real, model.score_samples(rows))
        print(f"AUC of {type(model).__name__}: {auc:.3f}")
    print(terms.apply(lambda term: roc_auc_score(is_real, term)).round(3))
    limit = detector.explain(train, relative=True)["between blocks"].quantile(0.05)
    low = (terms["between blocks"] < limit).groupby(is_real).mean()
    print(f"between term under its 5% point: shuffled {low[0]:.3f}, real {low[1]:.3f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (held_out, peers, mass, shuffled)}
    for name in sys.argv[1:] or parts:
        parts[name]()
