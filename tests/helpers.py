"""Code that tests of several packages share."""

import numpy as np
from scipy import stats


def assert_uniform(U, level=1e-4):
    """Check that rows are uniform on their cube: by column, and by their product."""
    U = np.asarray(U)
    for column in U.T:
        assert stats.kstest(column, "uniform").pvalue > level
    total = -np.log(U).sum(axis=1)
    assert stats.kstest(total, stats.gamma(U.shape[1]).cdf).pvalue > level
    off_diagonal = np.corrcoef(U.T) - np.eye(U.shape[1])
    assert np.abs(off_diagonal).max() < 4.5 / np.sqrt(len(U))
