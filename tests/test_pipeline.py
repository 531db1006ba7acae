import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skvcopula import GaussianVectorCopula, VectorRankTransformer, make_copula_pipeline


def test_named_blocks_reach_both_steps():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 3)), columns=list("abc"))
    X["b"] += X["c"]
    copula = GaussianVectorCopula({"left": ["c", "a"], "right": ["b"]})
    pipeline = make_copula_pipeline(copula, method="gaussian").fit(X)
    U = VectorRankTransformer([[2, 0], [1]], method="gaussian").fit_transform(X.values)
    expected = GaussianVectorCopula([[2, 0], [1]]).fit(U).score_samples(U)
    assert_allclose(pipeline.score_samples(X), expected)


@pytest.mark.parametrize("first", [[2, 3], GaussianVectorCopula])
def test_the_first_argument_must_be_a_copula(first):
    with pytest.raises(TypeError, match="must be a copula"):
        make_copula_pipeline(first)
