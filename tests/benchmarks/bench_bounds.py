"""Accuracy against closed forms, and time and memory against the rows.

Run ``python -m tests.benchmarks.bench_bounds``. Times are CPU times, shown as
multiples of sorting both samples in the same run.
"""

from functools import partial

import numpy as np
import ot
from scipy import stats

from skvcopula import bounds
from tests.benchmarks.timing import peak_bytes, seconds
from tests.bounds.oracles import normal_difference, worst_of_paretos


def accuracy():
    def report(name, found, expected, relative=True):
        error = np.abs(np.subtract(found, expected) / (expected if relative else 1))
        print(f"{name:52}{error.max():9.1e}")

    found = bounds.correlation_bounds([stats.lognorm(1), stats.lognorm(2)])
    expected = np.expm1([-2, 2]) / np.sqrt(np.expm1(1) * np.expm1(4))
    report("correlation, two lognormals", found, expected)
    z, normals = np.linspace(-10, 10, 41), [stats.norm(1, 2), stats.norm()]
    found = bounds.makarov_bounds(normals, z, weights=[1, -1])
    report(
        "Makarov, two normals (absolute)", found, normal_difference(1, 2, 0, 1, z), 0
    )
    law, level = stats.pareto(2), np.array([0.9, 0.99, 0.999])
    for method in "auto", "rearrangement":
        found = bounds.value_at_risk_bounds([law] * 2, level, method=method).upper
        report(f"worst VaR, two Paretos, {method}", found, 2 * law.ppf((1 + level) / 2))
    for d in 3, 8, 56:
        found = bounds.value_at_risk_bounds([law] * d, 0.99).upper
        report(f"worst VaR, {d} Paretos", found, worst_of_paretos(2, d, 0.99))


def treatment(samples):
    y, arm = np.concatenate(samples), np.repeat([1, 0], len(samples[0]))
    return bounds.TreatmentEffectBounds().fit(None, y, treatment=arm).share_gaining()


def scaling():
    tasks = {
        "makarov_bounds": partial(bounds.makarov_bounds, z=1.0),
        "value_at_risk_bounds": partial(bounds.value_at_risk_bounds, level=0.99),
        "expected_shortfall_bounds": partial(
            bounds.expected_shortfall_bounds, level=0.99
        ),
        "correlation_bounds": bounds.correlation_bounds,
        "expectation_bounds": partial(bounds.expectation_bounds, np.maximum),
        "TreatmentEffectBounds": treatment,
    }
    rng = np.random.default_rng(0)
    print(f"\n{'':28}{'rows':>9}  seconds  x sort  peak / input")
    for n in 100_000, 1_000_000:
        samples = [rng.standard_t(4, n), rng.lognormal(size=n)]
        sort = seconds(lambda samples=samples: [np.sort(s) for s in samples])
        for name, task in tasks.items():
            run = partial(task, samples)
            took, peak = seconds(run), peak_bytes(run) / (16 * n)
            print(f"{name:28}{n:9}{took:9.3f}{took / sort:8.1f}{peak:14.1f}")
    x, y = samples

    def peer():
        return [ot.emd2_1d(x, sign * y) for sign in (1, -1)]

    def ours():
        return bounds.expectation_bounds(lambda a, b: (a - b) ** 2, samples)

    ratio = seconds(ours) / seconds(peer)
    print(f"\nrange of E(X - Y)^2, time over POT's emd2_1d: {ratio:.2f}")


if __name__ == "__main__":
    accuracy()
    scaling()
