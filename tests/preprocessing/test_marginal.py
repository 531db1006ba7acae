import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.utils.estimator_checks import parametrize_with_checks

from skvcopula.preprocessing._marginal import MarginalTransformer

FRAME = pd.DataFrame(np.random.default_rng(0).gamma(2, size=(300, 3)), columns=[*"abc"])


@parametrize_with_checks([MarginalTransformer(), MarginalTransformer("kde")])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_each_column_gets_its_margin():
    transformer = MarginalTransformer({"a": stats.gamma(2), 1: "kde"})
    U = transformer.set_output(transform="pandas").fit_transform(FRAME)
    assert_allclose(U["a"], stats.gamma(2).cdf(FRAME["a"]))
    assert stats.kstest(U["b"], "uniform").pvalue > 0.1
    assert_allclose(U["c"], FRAME["c"].rank() / 301)
    assert_allclose(transformer.inverse_transform(U), FRAME)


def test_normal_scores_keep_the_upper_tail_and_nan():
    transformer = MarginalTransformer("kde", output_distribution="normal")
    X = np.array([[1e30, np.nan, -1e30]])
    Z = transformer.fit(FRAME.to_numpy()).transform(X)
    assert_allclose(transformer.inverse_transform(Z), X)


def test_errors_name_the_column():
    with pytest.raises(ValueError, match=r"column 'b'.*constant"):
        MarginalTransformer("norm").fit(FRAME.assign(b=1.0))
    with pytest.raises(ValueError, match="2 entries for 3 columns"):
        MarginalTransformer(["kde", "kde"]).fit(FRAME)
    with pytest.raises(ValueError, match="column 'a' has values outside"):
        MarginalTransformer().fit(FRAME).inverse_transform(FRAME)
