"""Fit, score and sample with one column a block, beside pyvinecopulib's Bicop.

Run with ``pip install pyvinecopulib && python -m tests.benchmarks.bench_copulas``.
"""

import time
import timeit

import numpy as np
import pyvinecopulib as pv

from skvcopula import KendallVectorCopula

N_ROWS = 100_000
FAMILIES = ["clayton", "frank", "gumbel", "joe", "gaussian", "student"]


def compare(family):
    dof = 5 if family == "student" else None
    truth = KendallVectorCopula.from_params(family=family, tau=0.5, dof=dof)
    U = truth.sample(N_ROWS, random_state=0)
    columns = np.asfortranarray(U)  # the peer's layout, so that it copies nothing
    ours = KendallVectorCopula(family=family)
    peer = pv.Bicop(family=getattr(pv.BicopFamily, family))
    pairs = [
        (lambda: ours.fit(U), lambda: peer.fit(columns), 2),
        (lambda: ours.score_samples(U), lambda: peer.pdf(columns), 7),
        (lambda: ours.sample(N_ROWS), lambda: peer.sample(N_ROWS), 5),
    ]
    cells = []
    for *calls, repeat in pairs:
        a, b = (
            min(timeit.repeat(call, timer=time.process_time, number=1, repeat=repeat))
            for call in calls
        )
        cells.append(f"{a / b:.2f} ({1e3 * a:.0f} ms)")
    peer.parameters = np.array([[ours.theta_]] + ([[ours.dof_]] if dof else []))
    gap = np.abs(ours.score_samples(U[:1000]) - np.log(peer.pdf(U[:1000]))).max()
    return f"| {family} | {' | '.join(cells)} | {gap:.0e} |"


if __name__ == "__main__":
    print("| Family | Fit | Score | Sample | Largest gap in log density |")
    print("|---|---|---|---|---|")
    for family in FAMILIES:
        print(compare(family), flush=True)
