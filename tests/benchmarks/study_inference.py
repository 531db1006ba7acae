"""Coverage of intervals, level and power of tests, and selection, by simulation.

Run ``python -m tests.benchmarks.study_inference [part ...] [--runs N] [--rows N ...]``.
Blocks of 2 and 3 are seen through a convex gradient, and ranked in every replicate.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

from skvcopula import (
    AssociatedCopula,
    GaussianVectorCopula,
    KendallVectorCopula,
    StudentVectorCopula,
    make_copula_pipeline,
)
from skvcopula.datasets import make_blocks
from skvcopula.inference import bootstrap, compare, goodness_of_fit, select_copula

BLOCKS = [2, 3]
CROSS = np.array([[0.6, 0.2, 0.0], [-0.1, 0.4, 0.3]])
GAUSSIAN = GaussianVectorCopula.from_params(
    BLOCKS, correlation=np.block([[np.eye(2), CROSS], [CROSS.T, np.eye(3)]])
)
FAMILIES = ["clayton", "frank", "gumbel", "joe", "gaussian", "student"]


def kendall(family):
    dof = 4 if family == "student" else None
    return KendallVectorCopula.from_params(BLOCKS, family=family, tau=0.5, dof=dof)


def observe(copula, n, run):
    return make_blocks(copula, n, random_state=np.random.default_rng([n, run]))


def share(label, n, hits, extra=""):
    """Print a rate; ``hits`` has one entry, or one row, for each run."""
    by_run = np.reshape(hits, (len(hits), -1)).mean(axis=1)
    error = by_run.std() / np.sqrt(len(by_run))
    rate = f"{by_run.mean():.1%} ± {error:.1%}"
    print(f"| {label} | {n} | {len(hits)} | {rate} | {extra} |", flush=True)


def coverage(label, truth, n, runs, ranks="auto", **options):
    # The extremes of 39 replicates bound a 95% interval, as any larger number would.
    pipeline = make_copula_pipeline(truth, method=ranks)
    is_kendall = isinstance(truth, KendallVectorCopula)
    true = np.array([truth.tau_]) if is_kendall else CROSS.ravel()
    tables = [
        bootstrap(
            pipeline,
            observe(truth, n, run),
            n_resamples=39,
            random_state=run,
            **options,
        ).iloc[-len(true) :]
        for run in range(runs)
    ]
    hits = [(t["lower"] <= true) & (true <= t["upper"]) for t in tables]
    mean = pd.DataFrame([t.iloc[0] for t in tables]).mean()
    note = f"{true[0]}: {mean['uncorrected']:.3f}, corrected {mean['estimate']:.3f}"
    share(label, n, np.array(hits), note)


def kendall_coverage(n, runs):
    coverage("Coverage, Clayton", kendall("clayton"), n, runs)


def gaussian_coverage(n, runs):
    coverage("Coverage, Gaussian", GAUSSIAN, n, runs)


def exact_coverage(n, runs):
    coverage("Coverage, Clayton, exact ranks", kendall("clayton"), n, runs, "exact")


def iid_coverage(n, runs):
    coverage("Coverage, Gumbel, iid rows", kendall("gumbel"), n, runs, method="iid")


def goodness(n, runs, truth="clayton", model="clayton", label="Level"):
    # With 19 replicates, a test at 5% rejects when the data beat them all.
    pipeline = make_copula_pipeline(kendall(model))
    pvalues = pd.DataFrame(
        goodness_of_fit(
            pipeline, observe(kendall(truth), n, run), n_resamples=19, random_state=run
        ).table["pvalue"]
        for run in range(runs)
    )
    for (method, distance), column in pvalues.items():
        name = f"{label}, {model} fit to {truth}, {method} {distance}"
        share(name, n, column.to_numpy() <= 0.05)


def power(n, runs):
    goodness(n, runs, "clayton", "gumbel", "Power")
    goodness(n, runs, "gumbel", "clayton", "Power")


def likelihood_ratio(n, runs):
    small = make_copula_pipeline(GAUSSIAN)
    large = make_copula_pipeline(StudentVectorCopula(BLOCKS))
    results = [
        compare(
            small, large, observe(GAUSSIAN, n, run), n_resamples=19, random_state=run
        )
        for run in range(runs)
    ]
    share("Level, likelihood ratio", n, [r.pvalue <= 0.05 for r in results])


def non_nested(n, runs):
    # Symmetric data are equally far from a copula and from its survival copula.
    a = make_copula_pipeline(kendall("clayton"))
    b = make_copula_pipeline(AssociatedCopula(kendall("clayton")))
    for label, options in {
        "Vuong": {"method": "vuong"},
        "Rivers-Vuong": {"method": "rivers_vuong"},
        "predictive": {"method": "predictive"},
        "predictive, both tails": {"region": both_tails},
    }.items():
        results = [
            compare(a, b, observe(GAUSSIAN, n, run), **options) for run in range(runs)
        ]
        share(f"Level, {label}", n, [r.pvalue <= 0.05 for r in results])


def both_tails(U):
    return np.abs(np.asarray(U).mean(axis=1) - 0.5) > 0.12


def selection(n, runs):
    for family in FAMILIES:
        winners = [
            select_copula(observe(kendall(family), n, run), BLOCKS).table.iloc[0]
            for run in range(runs)
        ]
        name = f"kendall_{family}" if family in ("gaussian", "student") else family
        hits = [(w["family"], w["orthant"]) == (name, "LL") for w in winners]
        share(f"Selection of {name}", n, hits)


PARTS = {
    kendall_coverage: 200,
    gaussian_coverage: 80,
    exact_coverage: 150,
    iid_coverage: 100,
    goodness: 300,
    power: 30,
    likelihood_ratio: 300,
    non_nested: 400,
    selection: 30,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(p.__name__ for p in PARTS))
    parser.add_argument("--runs", type=int)
    parser.add_argument("--rows", type=int, nargs="+", default=[250, 1000])
    arguments = parser.parse_args()
    warnings.simplefilter("once")
    for part, runs in PARTS.items():
        if part.__name__ in arguments.parts or not arguments.parts:
            for n in arguments.rows:
                part(n, arguments.runs or runs)
