"""The cost of the tail measures, against ranking the columns and against peers.

Run from the project's root: python -m tests.benchmarks.bench_tails
"""

import time
import tracemalloc

import numpy as np
from scipy import stats

from skvcopula import AssociatedCopulaTransformer, GaussianVectorCopula, dependence


def best_time(function, repeats=2):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def peak_megabytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    rng, n = np.random.default_rng(0), 1_000_000
    X = rng.normal(size=(n, 10)) + rng.normal(size=(n, 1))
    X /= np.sqrt(rng.chisquare(4, (n, 1)))
    ranking = best_time(lambda: stats.rankdata(X, axis=0), 1)
    sorting = best_time(lambda: np.argsort(X, axis=0), 1)
    table = best_time(lambda: dependence.tail_dependence_table(X))
    print(f"table, 10 columns by a million rows: {table:.2f} s")
    print(f"  over scipy's rankdata ({ranking:.2f} s): {table / ranking:.2f}")
    print(f"  over numpy's argsort ({sorting:.2f} s): {table / sorting:.2f}")
    memory = peak_megabytes(lambda: dependence.tail_dependence_table(X))
    print(f"  peak memory over the data's: {memory / (X.nbytes / 1e6):.2f}")

    U = stats.norm.cdf(rng.normal(size=(5000, 200)) + rng.normal(size=(5000, 1)))
    seconds = best_time(lambda: AssociatedCopulaTransformer(orthant="auto").fit(U))
    print(f'orthant="auto", 200 columns by 5,000 rows: {seconds:.2f} s')
    for rows in (1000, 100_000):
        seconds = best_time(
            lambda r=rows: dependence.independence_test(X[:r, :4], [2, 2])
        )
        print(f"independence test, blocks [2, 2], {rows:,} rows: {seconds:.2f} s")
    for test in (dependence.complement_symmetry_test, dependence.exchangeability_test):
        seconds = best_time(lambda test=test: test(X[:1000, :3]), 1)
        print(f"{test.__name__}, 3 columns by 1,000 rows: {seconds:.2f} s")

    R = (np.eye(5) + 1) / 2
    copula, corners = GaussianVectorCopula.from_params(correlation=R), U[:20, :5]
    peer = stats.multivariate_normal(cov=R)
    ours = best_time(lambda: copula.cdf(corners))
    theirs = best_time(lambda: peer.cdf(stats.norm.ppf(corners)))
    print(f"Gaussian cdf, 5 columns: {50 * ours:.1f} ms a row; scipy {50 * theirs:.1f}")


if __name__ == "__main__":
    main()
