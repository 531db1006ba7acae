import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skvcopula.margins import ParametricMargin

X = stats.t(5, 2, 3).rvs(1000, random_state=0)


@pytest.mark.parametrize("scale", [1e-150, 1.0, 1e150])
def test_fit_agrees_with_scipy_in_any_units(scale):
    params = ParametricMargin(stats.t).fit(X * scale).params_
    assert_allclose(
        list(params.values()) / np.r_[1, scale, scale], stats.t.fit(X), 1e-3
    )


def test_frozen_and_fixed_parameters_are_kept():
    frozen = ParametricMargin(stats.t(4, scale=2)).fit(X)
    assert frozen.params_ == {"df": 4, "loc": 0, "scale": 2}
    assert frozen.free_params_ == []
    held = ParametricMargin("t", fixed={"df": 4, "loc": 1}).fit(X)
    expected = stats.t.fit(X, fdf=4, floc=1)[2]
    assert held.params_ == pytest.approx({"df": 4, "loc": 1, "scale": expected}, 1e-3)


def test_with_params_leaves_the_original():
    margin = ParametricMargin("norm").fit(X)
    assert margin.with_params(loc=0, scale=1).cdf(1) == pytest.approx(stats.norm.cdf(1))
    assert margin.params_["loc"] == pytest.approx(X.mean())


@pytest.mark.parametrize("law", ["uniform", "expon"])
@pytest.mark.parametrize("seed", range(5))
def test_fitted_support_holds_the_sample(law, seed):
    x = np.random.default_rng(seed).normal(size=50)
    assert np.isfinite(ParametricMargin(law).fit(x).logpdf(x)).all()


def test_tails_beyond_the_reach_of_scipy():
    gamma = ParametricMargin(stats.gamma(3)).fit([1.0])
    expected = mpmath.log(mpmath.gammainc(3, 2000, mpmath.inf, regularized=True))
    assert gamma.logsf(2000) == pytest.approx(float(expected), abs=1e-3)
    student = ParametricMargin(stats.t(5)).fit([1.0])
    # Far out, the tail of t(5) is x * pdf(x) / 5.
    assert student.logcdf(-1e100) == pytest.approx(np.log(2e99) + student.logpdf(1e100))
    for margin, x in ((gamma, 2000), (student, -1e100)):
        assert margin.from_scores(margin.to_scores(x)) == pytest.approx(x, rel=1e-6)


@pytest.mark.parametrize(
    ("margin", "x", "message"),
    [
        (ParametricMargin(stats.poisson), X, "DiscreteMargin"),
        (ParametricMargin("nope"), X, "not a continuous"),
        (ParametricMargin("t", fixed={"dof": 3}), X, r"has no \['dof'\]"),
        (ParametricMargin("gamma", fixed={"loc": 0}), X, "support"),
        (ParametricMargin(stats.t(-1)), X, "not valid"),
        (ParametricMargin("t"), [1.0, 1.0], "constant"),
    ],
)
def test_errors(margin, x, message):
    with pytest.raises(ValueError, match=message):
        margin.fit(x)
