import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import linear_sum_assignment

from skvcopula import KendallVectorCopula
from skvcopula.datasets import make_blocks


def test_the_returned_ranks_are_the_optimal_assignment():
    truth = KendallVectorCopula.from_params([["a", "c"], ["b"]], tau=0.4)
    X, U = make_blocks(truth, 100, coupling=8, return_ranks=True, random_state=0)
    gains = X[["a", "c"]].to_numpy() @ U[["a", "c"]].to_numpy().T
    assert_array_equal(linear_sum_assignment(gains, maximize=True)[1], np.arange(100))
    assert X["a"].corr(X["c"]) > 0.8


def test_a_copula_is_required():
    with pytest.raises(TypeError, match="ready copula"):
        make_blocks(100)
