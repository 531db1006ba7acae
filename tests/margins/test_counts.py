import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.discrete_model import NegativeBinomial

import skvcopula as sk
from skvcopula.margins import DiscreteMargin, make_margin


@pytest.mark.parametrize(
    "law",
    [stats.poisson(3), stats.poisson(5000), stats.binom(9, 0.2), stats.skellam(2, 5)],
)
def test_a_frozen_law_is_kept_far_into_its_tails(law):
    margin = make_margin(law).fit(law.rvs(5, random_state=0))
    x = np.round(law.mean() + law.std() * np.linspace(-12, 12, 49))
    assert_allclose(margin.logpdf(x), law.logpmf(x), rtol=1e-9)
    beyond = law.pmf(x[:, None] + np.arange(1, 2000)).sum(axis=1)
    assert_allclose(margin.sf(x), beyond, rtol=1e-7)


@pytest.mark.parametrize("name", ["poisson", "geom"])
def test_one_parameter_fits_have_the_sample_mean(name):
    margin = make_margin(name).fit([1, 1, 2, 7])
    assert margin.levels_ @ margin.masses_ == pytest.approx(2.75)


def test_the_negative_binomial_fit_is_that_of_statsmodels():
    x = stats.nbinom(2, 0.3).rvs(500, random_state=0)
    peer = NegativeBinomial(x, np.ones(500)).fit(disp=0)
    assert 500 * DiscreteMargin("nbinom").fit(x).score(x) == pytest.approx(peer.llf)


def test_counts_beyond_the_training_rows_score_and_keep_falling():
    U = sk.GaussianVectorCopula.from_params(correlation=0.6).sample(
        3000, random_state=0
    )
    X = stats.poisson([2, 4]).ppf(U).astype(int)
    density = sk.VectorCopulaDensity(margins=stats.poisson, copula="gaussian").fit(X)
    assert density.copula_.correlation_[0, 1] == pytest.approx(0.6, abs=0.03)
    scores = density.score_samples([[count, 4] for count in range(5, 60, 6)])
    assert np.isfinite(scores).all()
    assert (np.diff(scores) < 0).all()
    series = sk.AutoregressiveCopula(margin="poisson", random_state=0).fit(X[:200, 0])
    assert np.isfinite(series.score_samples([1, 25, 2])).all()


@pytest.mark.parametrize(
    ("margin", "x", "message"),
    [
        (DiscreteMargin("norm"), [1], "not a discrete"),
        (DiscreteMargin("binom"), [1], "Freeze it"),
        (DiscreteMargin("poisson"), [1.5], "whole numbers from 0, not 1.5"),
        (DiscreteMargin("poisson"), [0] * 99 + [500], "no mass.*500"),
        (DiscreteMargin("poisson", smoothing=1), [1], "Leave out"),
        (DiscreteMargin(stats.zipf(2)), [1], "consecutive whole numbers"),
        (DiscreteMargin(stats.poisson(-1)), [1], "Check its parameters"),
    ],
)
def test_bad_laws(margin, x, message):
    with pytest.raises(ValueError, match=message):
        margin.fit(x)
