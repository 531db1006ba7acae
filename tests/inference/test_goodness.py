import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats

import skvcopula as sk
from skvcopula.inference import goodness_of_fit
from skvcopula.utils._dominance import count_below
from tests.inference.designs import kendall, observe, regression_data


@given(st.integers(1, 2500), st.integers(1, 4))
def test_counts_match_brute_force(n, d):
    points, corners = np.split(
        np.random.default_rng(n).integers(9, size=(n + 20, d)), [n]
    )
    expected = (points[:, None] <= corners).all(axis=2).sum(axis=0)
    assert_array_equal(count_below(points, corners), expected)


def test_statistics_are_the_textbook_ones():
    U = kendall("clayton").sample(100, random_state=0)
    fitted = kendall("gumbel").fit(U)
    table = goodness_of_fit(fitted, U, n_resamples=1)
    W = fitted.transform(U)
    gaps = (W[:, None] <= W).all(axis=2).mean(axis=0) - W.prod(axis=1)
    assert table.statistic == pytest.approx((gaps**2).sum())
    distances = table.table["statistic"]
    assert distances["rosenblatt", "ks"] == pytest.approx(10 * np.abs(gaps).max())
    gaps = (U[:, None] <= U).all(axis=2).mean(axis=0) - fitted.cdf(U)
    assert distances["empirical", "ks"] == pytest.approx(
        10 * np.abs(gaps).max(), abs=0.15
    )


def test_a_volatility_filter_with_the_wrong_tails_is_rejected():
    returns = np.random.default_rng(0).standard_t(2.5, size=(600, 1))
    options = {"n_resamples": 9, "random_state": 0}
    normal, student = (
        goodness_of_fit(sk.GarchTransformer(distribution=law), returns, **options)
        for law in ("normal", "student")
    )
    assert normal.statistic > 3 * normal.null_distribution.max()
    assert student.pvalue > 0.1


def test_ties_do_not_make_a_true_model_fail():
    model, pvalues = sk.make_copula_pipeline(kendall("gumbel")), []
    for seed in range(4):
        X = observe(kendall("gumbel"), 500, seed)
        X[:, 0] = X[:, 0].round()
        pvalues.append(goodness_of_fit(model, X, n_resamples=19, random_state=0).pvalue)
    assert np.mean(pvalues) > 0.2


def test_p_values_are_uniform_under_the_model():
    truth = kendall("frank")
    samples = (truth.sample(60, random_state=seed) for seed in range(50))
    tables = [
        goodness_of_fit(truth, U, n_resamples=4, random_state=seed).table["pvalue"]
        for seed, U in enumerate(samples)
    ]
    for pvalues in np.transpose(tables):
        counts = np.bincount(np.rint(5 * pvalues).astype(int), minlength=6)[1:]
        assert stats.chisquare(counts).pvalue > 0.001


@pytest.mark.parametrize(
    "wrap",
    [
        sk.make_copula_pipeline,
        lambda c: sk.VectorCopulaDensity(copula=c, transport="gaussian"),
    ],
)
def test_a_wrong_family_is_rejected_from_raw_blocks(wrap):
    X = observe(kendall("clayton", [2, 2]), 600)
    result = goodness_of_fit(
        wrap(kendall("gumbel", [2, 2])), X, n_resamples=9, random_state=0
    )
    assert result.statistic > 1.5 * result.null_distribution.max()
    assert (result.pvalue, result.n_failed) == (0.1, 0)


def test_a_regression_is_tested_on_its_predictive_cdf():
    X, y = regression_data(300)
    wrong = sk.RegressionCopula(basis="linear", margin=stats.norm)
    assert goodness_of_fit(wrong, X, y**2, n_resamples=9, random_state=0).pvalue == 0.1
    with pytest.raises(ValueError, match="changes from row to row"):
        goodness_of_fit(wrong, X, y, method="empirical")


def test_a_serial_model_is_tested_on_its_predictive_cdf():
    series = np.random.default_rng(0).lognormal(size=300)
    wrong = sk.AutoregressiveCopula(margin=stats.norm)
    assert goodness_of_fit(wrong, series, n_resamples=9, random_state=0).pvalue == 0.1
