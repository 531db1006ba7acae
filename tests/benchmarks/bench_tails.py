"""The cost of the tail measures, against ranking the columns and against peers.

Run from the project's root: python -m tests.benchmarks.bench_tails
"""

import numpy as np
from scipy import stats

from skvcopula import AssociatedCopulaTransformer, GaussianVectorCopula, dependence
from tests.benchmarks.timing import peak_bytes, seconds


def main():
    rng, n = np.random.default_rng(0), 1_000_000
    X = rng.normal(size=(n, 10)) + rng.normal(size=(n, 1))
    X /= np.sqrt(rng.chisquare(4, (n, 1)))
    ranking = seconds(lambda: stats.rankdata(X, axis=0), repeats=1)
    sorting = seconds(lambda: np.argsort(X, axis=0), repeats=1)
    table = seconds(lambda: dependence.tail_dependence_table(X))
    print(f"table, 10 columns by a million rows: {table:.2f} s")
    print(f"  over scipy's rankdata ({ranking:.2f} s): {table / ranking:.2f}")
    print(f"  over numpy's argsort ({sorting:.2f} s): {table / sorting:.2f}")
    memory = peak_bytes(dependence.tail_dependence_table, X) / 1e6
    print(f"  peak memory over the data's: {memory / (X.nbytes / 1e6):.2f}")

    U = stats.norm.cdf(rng.normal(size=(5000, 200)) + rng.normal(size=(5000, 1)))
    took = seconds(lambda: AssociatedCopulaTransformer(orthant="auto").fit(U))
    print(f'orthant="auto", 200 columns by 5,000 rows: {took:.2f} s')
    for rows in (1000, 100_000):
        took = seconds(lambda r=rows: dependence.independence_test(X[:r, :4], [2, 2]))
        print(f"independence test, blocks [2, 2], {rows:,} rows: {took:.2f} s")
    for test in (dependence.complement_symmetry_test, dependence.exchangeability_test):
        took = seconds(lambda test=test: test(X[:1000, :3]), repeats=1)
        print(f"{test.__name__}, 3 columns by 1,000 rows: {took:.2f} s")

    R = (np.eye(5) + 1) / 2
    copula, corners = GaussianVectorCopula.from_params(correlation=R), U[:20, :5]
    peer = stats.multivariate_normal(cov=R)
    ours = seconds(lambda: copula.cdf(corners))
    theirs = seconds(lambda: peer.cdf(stats.norm.ppf(corners)))
    print(f"Gaussian cdf, 5 columns: {50 * ours:.1f} ms a row; scipy {50 * theirs:.1f}")


if __name__ == "__main__":
    main()
