"""Time and memory of vector ranks, beside POT's dense solver in the same run.

Run ``python -m tests.benchmarks.bench_ranks [part ...]``; ``--help`` lists the parts.
All work is on one thread, and times are processor times.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import ot
import pandas as pd
from threadpoolctl import threadpool_limits

from skvcopula import VectorRankTransformer
from skvcopula.transport import reference_grid
from tests.benchmarks.rank_sets import SHAPES, simulate

CLOSES = Path(__file__).resolve().parents[3] / "shared/data/dow_jones_closes.csv"


def timed(work, repeat=1):
    """Return the median time of some calls, and the last result."""
    times = []
    with threadpool_limits(1):
        for _ in range(repeat):
            start = time.process_time()
            result = work()
            times.append(time.process_time() - start)
    return np.median(times), result


def ranks(Y, method, repeat=1):
    """Time `fit_transform` on one block, the making of the grid included."""
    transformer = VectorRankTransformer([Y.shape[1]], method=method)
    return timed(lambda: transformer.fit_transform(Y), repeat)


def pot(Y):
    """Return POT's time, cost matrix included, and its mean squared distance."""
    grid = reference_grid(*Y.shape)
    return timed(lambda: ot.emd2([], [], ot.dist(Y, grid), numItermax=10**9))


@cache
def reference(d):
    """Return T, which is POT's time on 5,000 rows of a block, and its cost."""
    return pot(simulate("student", 5000, d))


def cost_gap(Y, U, cost):
    """Compare costs. Tied rows share a mean rank, so take the norms from the grid."""
    total = np.sum(Y * Y) - 2 * np.sum(Y * U) + np.sum(reference_grid(*Y.shape) ** 2)
    return f"cost gap {abs(total / len(Y) / cost - 1):.0e}"


def in_units(ratio):
    return f"T / {1 / ratio:.3g}" if ratio < 1 else f"{ratio:.2g} T"


def report(work, seconds, peer, target=None, note=""):
    goal = "" if target is None else in_units(target)
    goal += " (MISSED)" if target and seconds > target * peer else ""
    cells = work, f"{seconds:.2f} s", f"{peer:.1f} s", in_units(seconds / peer), goal
    print("|", " | ".join([*cells, note]), "|", flush=True)


def in_new_process(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def measure_alone(n, d, method):
    """Return the time, and the peak memory of the whole process in MB."""
    ranks(simulate("student", 2000, d), method)
    seconds = ranks(simulate("student", n, d), method)[0]
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would count the parent's memory too.
        return seconds, int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def large_row(n, d, method, target=None):
    seconds, peak = in_new_process(measure_alone, n, d, method)
    work = f"{method}, {n:,} by {d}"
    report(work, seconds, reference(d)[0], target, f"peak {peak:.0f} MB")


def exact():
    for d in (2, 5, 10):
        Y, (peer, cost) = simulate("student", 5000, d), reference(d)
        seconds, U = ranks(Y, "exact", repeat=5)
        report(f"exact, 5,000 by {d}", seconds, peer, 1 / 20, cost_gap(Y, U, cost))


def dow():
    if not CLOSES.exists():
        print(f"| Dow Jones returns | skipped: no {CLOSES.name} | | | | |")
        return
    returns = np.diff(np.log(pd.read_csv(CLOSES, index_col=0).to_numpy()), axis=0)
    ours, theirs, gaps = 0, 0, []
    for Y in np.array_split(returns, 6, axis=1):
        (seconds, U), (peer, cost) = ranks(Y, "exact", repeat=3), pot(Y)
        ours, theirs, gaps = (
            ours + seconds,
            theirs + peer,
            [*gaps, cost_gap(Y, U, cost)],
        )
    worst = max(gaps, key=lambda gap: float(gap.split()[-1]))
    report("exact, Dow Jones returns in 6 blocks", ours, theirs, 1 / 20, worst)


def large():
    large_row(100_000, 2, "exact", 5)
    large_row(20_000, 5, "exact", 1 / 2)


def auto():
    for d in (2, 5, 10):
        seconds = ranks(simulate("student", 5000, d), "auto", repeat=3)[0]
        report(f"auto, 5,000 by {d}", seconds, reference(d)[0], 1 / 20)
    large_row(1_000_000, 3, "auto", 3)


def transform():
    for method in ("exact", "auto"):
        for d in (2, 5, 10):
            fitted = VectorRankTransformer([d], method=method)
            fitted.fit(simulate("student", 5000, d))
            new = simulate("student", 100_000, d, seed=1)
            seconds = timed(lambda f=fitted, Y=new: f.transform(Y), repeat=3)[0]
            work = f"{method}, transform 100,000 by {d}"
            report(work, seconds, reference(d)[0], 1 / 10)


def shapes():
    for shape in list(SHAPES)[1:]:
        for d in (2, 5):
            seconds = ranks(simulate(shape, 5000, d), "exact", repeat=3)[0]
            report(f"exact, 5,000 by {d}, {shape}", seconds, reference(d)[0])


def first_call():
    Y = simulate("student", 2000, 2)
    return ranks(Y, "exact")[0] - ranks(Y, "exact")[0]


def compilation():
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"], before = (
            folder,
            os.environ.get("NUMBA_CACHE_DIR"),
        )
        cold, warm = in_new_process(first_call), in_new_process(first_call)
        os.environ["NUMBA_CACHE_DIR"] = before or ""
    goal = "15 s" + " (MISSED)" * bool(cold > 15)
    print(f"| compilation | {cold:.1f} s | | | {goal} | {warm:.1f} s from the cache |")


def limit():
    """Run at the size limits. This takes many minutes, so only on request."""
    for n, d in ((1_000_000, 2), (500_000, 3), (126_000, 10)):
        large_row(n, d, "exact")


PARTS = [exact, dow, large, auto, transform, shapes, compilation, limit]

if __name__ == "__main__":
    by_name = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(by_name)}")
    names = parser.parse_args().parts or list(by_name)[:-1]
    if unknown := set(names) - set(by_name):
        parser.error(f"no part named {', '.join(unknown)}")
    warnings.filterwarnings("ignore", "The columns of block")
    for method in ("exact", "auto"):
        ranks(simulate("student", 2000, 2), method)
    print("| Work | Time | T | Ratio | Target | Note |\n|---|---|---|---|---|---|")
    for name in names:
        by_name[name]()
