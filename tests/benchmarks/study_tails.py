"""Levels and power of the tests, coverage of the intervals, and orthant recovery.

Run from the project's root: python -m tests.benchmarks.study_tails PART [runs] [seed]
PART is limits, coverage, independence, symmetry or auto.
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist

from skvcopula import (
    AssociatedCopula,
    AssociatedCopulaTransformer,
    StudentVectorCopula,
    VectorRankTransformer,
    dependence,
)
from tests.copulas.catalogue import kendall

#: Few resamples keep the level exact, and cost some power.
N_RESAMPLES = 39


def student(blocks, correlation, dof=4):
    return StudentVectorCopula.from_params(blocks, correlation=correlation, dof=dof)


def limits(runs, rng):
    """Set Student's coefficients against the closed form, and against scipy's draws."""
    errors = []
    for rho, dof in rng.uniform([-0.99, 0.3], [0.99, 100], (runs, 2)):
        for orthant, r in ("LL", rho), ("UU", rho), ("LU", -rho), ("UL", -rho):
            exact = 2 * stats.t.cdf(-np.sqrt((dof + 1) * (1 - r) / (1 + r)), dof + 1)
            found = dependence.tail_dependence(student(None, rho, dof), orthant)
            errors.append(abs(found.coefficient / exact - 1))
    print(f"two columns, greatest relative error: {max(errors):.1e}")
    n, q = 10_000 * runs, 0.001
    for orthant in "LLL", "LLU", "LULU", "ULLUU":
        steps = np.arange(len(orthant))
        signs = np.where(np.array([*orthant]) == "U", -1, 1)
        R = (-0.6) ** np.abs(steps[:, None] - steps)
        law, cut = stats.multivariate_t(shape=R, df=2, seed=rng), stats.t(2).ppf(q)
        count = sum((law.rvs(10_000) * signs < cut).all(1).sum() for _ in range(runs))
        yield {
            "orthant": orthant,
            "formula": float(dependence.tail_dependence(student(None, R, 2), orthant)),
            "simulated": count / (n * q),
            "error": np.sqrt(count) / (n * q),
        }


def coverage(runs, rng):
    cases = {
        "clayton LL": (kendall("clayton", None, theta=2), "LL"),
        "gumbel UU": (kendall("gumbel", None, theta=2), "UU"),
        "student LL": (student(None, 0.5), "LL"),
        "student LU": (student(None, 0.5), "LU"),
        "student LLL": (student([1, 1, 1], 0.5), "LLL"),
        "gaussian LL": (kendall("gaussian", None, theta=0.5), "LL"),
    }
    for name, (copula, orthant) in cases.items():
        limit = float(dependence.tail_dependence(copula, orthant))
        for n in (250, 2500, 25_000):
            samples = (copula.sample(n, random_state=rng) for _ in range(runs))
            found = [dependence.tail_dependence(U, orthant) for U in samples]
            q = found[0].threshold
            value = float(dependence.tail_dependence(copula, orthant, threshold=q))
            yield {
                "case": name,
                "n": n,
                "at_threshold": np.mean([e.lower <= value <= e.upper for e in found]),
                "limit": np.mean([e.lower <= limit <= e.upper for e in found]),
            }


def heavy_block(n, size, rng):
    """Return Cauchy columns with a correlation of 0.95."""
    Z = np.sqrt(0.95) * rng.normal(size=(n, 1)) + np.sqrt(0.05) * rng.normal(
        size=(n, size)
    )
    return Z / np.abs(rng.normal(size=(n, 1)))


def distance_covariance_pvalue(X, blocks, rng):
    """The peer: distance covariance of the exact ranks of two blocks."""
    U = VectorRankTransformer(
        blocks, method="exact", standardize="marginal"
    ).fit_transform(X)
    A, B = (cdist(part, part) for part in np.split(U, blocks[:1], axis=1))
    A = A - A.mean(axis=0) - A.mean(axis=1)[:, None] + A.mean()
    orders = (rng.permutation(len(X)) for _ in range(N_RESAMPLES))
    larger = sum(np.vdot(A, B[p][:, p]) >= np.vdot(A, B) for p in orders)
    return (1 + larger) / (1 + N_RESAMPLES)


def independence(runs, rng):
    def null(n, blocks):
        return np.hstack([heavy_block(n, size, rng) for size in blocks])

    def ties(n, blocks):
        return np.round(np.clip(null(n, blocks), -2, 2))

    def linear(n, blocks):
        return rng.normal(size=(n, sum(blocks))) + 0.35 * rng.normal(size=(n, 1))

    def shared_scale(n, blocks):
        return rng.normal(size=(n, sum(blocks))) / np.sqrt(rng.chisquare(4, (n, 1)))

    def square(n, blocks):
        X = rng.normal(size=(n, sum(blocks)))
        X[:, -1] += 0.4 * X[:, 0] ** 2
        return X

    def three_way(n, blocks):
        X = rng.normal(size=(n, 3))
        X[:, 2] = np.abs(X[:, 2]) * np.sign(X[:, 0] * X[:, 1])
        return X

    cases = [(null, 30, [2, 3]), (null, 200, [2, 3]), (null, 100, [2, 1, 2])]
    cases += [(ties, 200, [2, 2]), (null, 1100, [1, 1, 1]), (null, 1100, [2, 1])]
    cases += [(f, 200, [2, 2]) for f in (linear, shared_scale, square)]
    for draw, n, blocks in [*cases, (three_way, 100, [1, 1, 1])]:
        is_null, ours, peer = draw in (null, ties), [], []
        for _ in range(runs if is_null else runs // 5):
            X = draw(n, blocks)
            options = {"n_resamples": N_RESAMPLES, "random_state": rng}
            ours.append(dependence.independence_test(X, blocks, **options).pvalue)
            if not is_null and len(blocks) == 2:
                peer.append(distance_covariance_pvalue(X, blocks, rng))
        yield {
            "case": f"{draw.__name__} {blocks}",
            "n": n,
            "rejected": np.mean(np.array(ours) <= 0.05),
            "peer": np.mean(np.array(peer) <= 0.05) if peer else np.nan,
        }


def symmetry(runs, rng):
    radial, exchange = (
        dependence.complement_symmetry_test,
        dependence.exchangeability_test,
    )
    clayton, uneven = (
        kendall("clayton", None, tau=0.3),
        [[1, 0.6, 0.3], [0.6, 1, 0.3], [0.3, 0.3, 1]],
    )
    cases = [
        (radial, "null: student 0.5", student(None, 0.5), "lower"),
        (radial, "null: student 0.95", student(None, 0.95), "lower"),
        (radial, "null: student, 4 columns", student([1] * 4, 0.5), "LULU"),
        (radial, "null: student [2, 2]", student([2, 2], 0.35), "lower"),
        (radial, "clayton, tau 0.3", clayton, "lower"),
        (exchange, "null: clayton, tau 0.3", clayton, "lower"),
        (
            exchange,
            "null: gumbel, 4 columns",
            kendall("gumbel", [1] * 4, tau=0.7),
            "lower",
        ),
        (
            exchange,
            "null: clayton [2, 2, 1]",
            kendall("clayton", [2, 2, 1], tau=0.4),
            "lower",
        ),
        (exchange, "clayton in LU, tau 0.5", kendall("clayton", None, tau=0.5), "LU"),
        (exchange, "student 0.6, 0.3, 0.3", student(None, uneven), "lower"),
    ]
    for test, name, copula, orthant in cases:
        options = {
            "blocks": copula.blocks,
            "n_resamples": N_RESAMPLES,
            "random_state": rng,
        }
        n_runs = runs if "null" in name and "[" not in name else runs // 4
        samples = (copula.sample(250, random_state=rng) for _ in range(n_runs))
        pvalues = np.array([test(U, orthant, **options).pvalue for U in samples])
        yield {
            "test": test.__name__,
            "case": name,
            "runs": n_runs,
            "rejected": np.mean(pvalues <= 0.05),
        }


def auto(runs, rng):
    for blocks in ([1, 1], [2, 3], [1] * 8, [1] * 60):
        for tau in (0.2, 0.5):
            row = {"blocks": blocks if len(blocks) < 3 else len(blocks), "tau": tau}
            for n in (250, 2000):
                hits = 0
                for _ in range(runs):
                    orthant = "".join(rng.choice(["L", "U"], len(blocks)))
                    clayton = kendall("clayton", blocks, tau=tau)
                    copula = AssociatedCopula.from_params(clayton, orthant=orthant)
                    finder = AssociatedCopulaTransformer(blocks, orthant="auto")
                    hits += (
                        finder.fit(copula.sample(n, random_state=rng)).orthant_
                        == orthant
                    )
                row[f"n={n}"] = hits / runs
            yield row


if __name__ == "__main__":
    parts = {f.__name__: f for f in (limits, coverage, independence, symmetry, auto)}
    runs = int(sys.argv[2]) if sys.argv[2:] else 400
    rng = np.random.default_rng(int(sys.argv[3]) if sys.argv[3:] else 0)
    print(pd.DataFrame(parts[sys.argv[1]](runs, rng)).round(4).to_string(index=False))
