"""Whole pipelines under TimeSeriesSplit, and scikit-learn's estimator checks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr, ndtri
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import skvcopula as sk
from skvcopula.timeseries import _placement

BLOCKS = {"asia": ["HSI", "NIKKEI"], "west": ["FTSE", "SP500", "DAX"]}


@pytest.mark.parametrize("dated", [True, False])
def test_grid_search_over_a_pipeline_scores_each_fold_as_a_continuation(dated):
    truth = sk.DynamicVectorCopula.from_params([1, 2], theta=0.3, alpha=0.2, beta=0.97)
    X = (
        ndtri(truth.sample(600, random_state=0))
        * (2 + np.sin(np.arange(600) / 20))[:, None]
    )
    steps = [
        ("garch", sk.GarchTransformer(ar_order=0)),
        ("ranks", sk.VectorRankTransformer([1, 2], method="gaussian")),
        ("copula", sk.DynamicVectorCopula([1, 2])),
    ]
    pipe = Pipeline(steps)
    if dated:
        X = pd.DataFrame(X, pd.bdate_range("2020", periods=600), list("abc"))
        pipe.set_output(transform="pandas")
    grid = {"copula": [sk.KendallVectorCopula([1, 2]), pipe[-1]]}
    search = GridSearchCV(pipe, grid, cv=TimeSeriesSplit(2), refit=False).fit(X)
    assert search.best_index_ == 1
    scores = clone(pipe).fit(X[:400]).score_samples(X)
    assert search.cv_results_["split1_test_score"][1] == pytest.approx(
        scores[400:].mean()
    )
    later = X[400:].copy()
    later[50:51] = 9.0
    changed = pipe.fit(X[:400]).score_samples(later)
    assert_array_equal(changed[:50], pipe.score_samples(X[400:])[:50])
    for part in X[:400], X[400:]:
        assert_allclose(pipe.inverse_transform(pipe.transform(part)), part, atol=1e-2)


def test_index_returns_give_the_independently_calculated_taus(shared_data):
    closes = pd.read_csv(
        shared_data / "index_closes.csv", index_col=0, parse_dates=True
    )
    returns = np.log(closes.resample("W-FRI").last().ffill()).diff()["2004":"2014-01"]
    garch = sk.GarchTransformer(variance="egarch", ar_order=0)
    residuals = garch.set_output(transform="pandas").fit_transform(returns)
    ranks = sk.VectorRankTransformer(BLOCKS, method="exact").set_output(
        transform="pandas"
    )
    for period, expected, tolerance in [
        (residuals[:"2007"], [0.30, 0.37, 0.35, 0.32], 0.05),
        (residuals["2008":"2009-04"], [0.36, 0.46, 0.43, 0.41], 0.10),
        (residuals["2009-05":], [0.28, 0.42, 0.40, 0.38], 0.05),
    ]:
        U, families = (
            ranks.fit_transform(period),
            ["clayton", "frank", "gaussian", "gumbel"],
        )
        taus = [sk.KendallVectorCopula(BLOCKS, family=f).fit(U).tau_ for f in families]
        assert_allclose(taus, expected, atol=tolerance)


def inapplicable(estimator):
    in_order = "a row's result depends on the rows before it"
    reasons = dict.fromkeys(
        ["check_methods_sample_order_invariance", "check_methods_subset_invariance"],
        in_order,
    )
    if estimator._univariate:
        reasons["check_fit1d"] = "a 1-D array is one series"
    return reasons


@pytest.fixture
def suitable_input(monkeypatch):
    """Give a model of one series the first column, and a copula values in the cube."""
    check_data, tags = _placement.check_data, _placement.PlacedInTime.__sklearn_tags__

    def adapted(estimator, X, **options):
        values = check_data(estimator, X, **options)
        if isinstance(estimator, sk.DynamicVectorCopula):
            return ndtr(values / 100)
        return values[:, :1] if estimator._univariate else values

    def with_tables(estimator):
        found = tags(estimator)
        found.input_tags.one_d_array = False
        return found

    monkeypatch.setattr(_placement, "check_data", adapted)
    monkeypatch.setattr(_placement.PlacedInTime, "__sklearn_tags__", with_tables)


@pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore:Block .* is not uniform"
)
@parametrize_with_checks(
    [
        sk.GarchTransformer(ar_order=0),
        sk.AutoregressiveCopula(),
        sk.VectorAutoregressiveCopula(margins="norm"),
        sk.DynamicVectorCopula(),
        sk.UCSVCopula(n_draws=8, n_warmup=2, n_chains=1),
    ],
    expected_failed_checks=inapplicable,
)
def test_scikit_learn_checks(estimator, check, suitable_input):
    check(estimator)
