"""The pictures of joint tails."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skvcopula import KendallVectorCopula
from skvcopula.plotting import QuantileDependenceDisplay, TailDependenceDisplay
from skvcopula.plotting._tail_sources import describe_orthant

CLAYTON = KendallVectorCopula.from_params(family="clayton", theta=2)
U = CLAYTON.sample(1000, random_state=0)


def counted(orthant, q):
    signs = [1 if letter == "L" else -1 for letter in orthant]
    size = round(1000 * q)
    return (stats.rankdata(U * signs, axis=0) <= size).all(axis=1).sum() / size


def exact(orthant, q):
    def cdf(u, v):
        return (u**-2 + v**-2 - 1) ** -0.5

    both = {"LL": cdf(q, q), "UU": 2 * q - 1 + cdf(1 - q, 1 - q)}
    return both.get(orthant, q - cdf(q, 1 - q)) / q


def test_orthants_against_counts_and_the_closed_form():
    display = TailDependenceDisplay.from_estimator(CLAYTON, U, threshold=0.1)
    labels = [label.get_text() for label in display.ax_.get_yticklabels()]
    assert labels == ["both low", "both high", "x0 low\nx1 high", "x1 low\nx0 high"]
    orthants = ["LL", "UU", "LU", "UL"]
    estimates, _, (bars,) = display.errorbar_
    assert_allclose(
        estimates.get_xdata().astype(float), [counted(o, 0.1) for o in orthants]
    )
    assert_allclose(display.markers_.get_xdata(), [exact(o, 0.1) for o in orthants])
    ends = np.array(bars.get_segments())[..., 0]
    assert_allclose(ends, display.observed[["lower", "upper"]], atol=1e-12)
    assert display.ax_.get_xlabel() == "tail dependence (tails of 10%)"


def test_a_copula_alone_is_shown_in_the_limit():
    display = TailDependenceDisplay.from_estimator(CLAYTON)
    assert_allclose(display.markers_.get_xdata(), [2**-0.5, 0, 0, 0])
    assert display.errorbar_ is None


def test_an_orthant_that_only_the_copula_fills_is_shown():
    clayton = KendallVectorCopula.from_params([1] * 4, family="clayton", theta=4)
    rows = clayton.sample(500, random_state=0)
    rows[:, 0] = 1 - rows[:, 0]
    gumbel = KendallVectorCopula.from_params([1] * 4, family="gumbel", theta=4)
    display = TailDependenceDisplay.from_estimator(gumbel, rows, n_strongest=2)
    assert set(display.fitted.index) == {"ULLL", "UUUU"}
    assert display.observed.loc["UUUU", "coefficient"] == 0


def test_curves_against_counts_and_the_closed_form():
    display = QuantileDependenceDisplay.from_estimator(
        CLAYTON, U, orthants=["lower", {1: "U"}]
    )
    for orthant in "LL", "LU":
        q, value = display.markers_[orthant].get_data()
        assert_allclose(value, [counted(orthant, size) for size in q])
        q, value = display.lines_[orthant].get_data()
        assert_allclose(value, exact(orthant, q), rtol=1e-6)
        assert (q[0], q[-1]) == (0.01, 0.5)


def test_data_alone_by_the_names_of_its_columns():
    X = pd.DataFrame({"stocks": U[:, 0], "oil": U[::-1, 0], "gold": -np.log(U[:, 1])})
    options = {"columns": ["gold", "stocks"]}
    table = TailDependenceDisplay.from_data(X, threshold=0.05, **options)
    assert table.ax_.get_yticklabels()[0].get_text() == "stocks low\ngold high"
    curves = QuantileDependenceDisplay.from_data(
        X, thresholds=0.05, orthants={"gold": "U"}, **options
    )
    assert_allclose(curves.markers_["UL"].get_ydata(), counted("LL", 0.05))
    assert not curves.lines_ and table.markers_ is None


def test_wide_blocks_count_the_products_of_the_models_ranks(pipeline, markets):
    ranks = pipeline["ranks"].transform(markets).to_numpy()
    order = stats.rankdata(ranks.reshape(-1, 2, 2).prod(axis=2), axis=0)
    display = QuantileDependenceDisplay.from_estimator(
        pipeline, markets, thresholds=0.2, orthants="lower"
    )
    assert_allclose(display.markers_["LL"].get_ydata(), (order <= 60).all(1).sum() / 60)


def test_words_for_orthants_of_many_blocks():
    names = [f"sensor {j}" for j in range(40)]
    assert describe_orthant("U" * 40, names) == "all high"
    assert describe_orthant("L" * 39 + "U", names) == "sensor 39 high\nthe rest low"
    assert describe_orthant("L" * 10 + "U" * 30, names).startswith(
        "sensor 0, sensor 1, sensor 2 and 7 more low"
    )
    assert describe_orthant("LU", None) == "LU"


def test_nothing_to_draw():
    with pytest.raises(ValueError, match="No row is in the tails of all 20"):
        TailDependenceDisplay.from_data(np.random.default_rng(0).random((100, 20)))
    with pytest.raises(ValueError, match="as tail_dependence_table returns"):
        TailDependenceDisplay().plot()
    with pytest.raises(ValueError, match="as quantile_dependence returns"):
        QuantileDependenceDisplay(pd.DataFrame(U)).plot()
