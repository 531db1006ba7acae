"""Speed of the factor and skew t copulas, as ratios to their peers in the same run.

python -m tests.benchmarks.bench_implicit
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import rankdata
from sklearn.decomposition import FactorAnalysis

from skvcopula import FactorCopula, SkewTCopula, StudentVectorCopula
from tests.benchmarks.timing import seconds

N_ROWS = 2000


def ranks(copula):
    return rankdata(copula.sample(N_ROWS, random_state=0), axis=0) / (N_ROWS + 1)


def factor_copula(d, n_factors, dof=None):
    B = np.random.default_rng(0).standard_normal((d, n_factors)) / np.sqrt(n_factors)
    loadings = B / np.sqrt(1 + (B**2).sum(axis=1, keepdims=True))
    return FactorCopula.from_params(loadings=loadings, dof=dof)


def factor_fits():
    for n_factors in (1, 5, 20):
        U = ranks(factor_copula(1000, n_factors))
        ours = seconds(FactorCopula(n_factors=n_factors).fit, U)
        peer = seconds(FactorAnalysis(n_factors).fit, ndtri(U))
        yield {"factors": n_factors, "ours": ours, "peer": peer, "ratio": ours / peer}


def factor_scoring():
    for d in (250, 1000, 4000):
        U, row = np.random.default_rng(0).random((N_ROWS, d)), {"columns": d}
        for name, dof in (("gaussian", None), ("student", 5)):
            elapsed = seconds(factor_copula(d, 5, dof).score_samples, U)
            row[f"{name}_ns_a_value"] = 1e9 * elapsed / U.size
        yield row


def skew_fits():
    for skew, dof in ((-0.6, 5), (0, 5), ([0.5, -0.4, 0, 0, 0], 3), (-0.7, np.inf)):
        U = ranks(SkewTCopula.from_params([1] * 5, correlation=0.5, skew=skew, dof=dof))
        ours = seconds(SkewTCopula().fit, U)
        peer = seconds(StudentVectorCopula().fit, U)
        yield {"skew": skew, "dof": dof, "ours": ours, "t": peer, "ratio": ours / peer}


if __name__ == "__main__":
    for table in (factor_fits, factor_scoring, skew_fits):
        print(table.__name__, pd.DataFrame(table()).round(3), sep="\n", flush=True)
