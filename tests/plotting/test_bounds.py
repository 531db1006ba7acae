"""The pictures of bounds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skvcopula.bounds import PartialKnowledge
from skvcopula.plotting import BoundsDisplay, TreatmentEffectDisplay


def ends(display, name):
    return np.array([line.get_ydata() for line in display.edges_[name]])


def test_two_uniform_risks():
    display = BoundsDisplay.from_margins(
        [stats.uniform()] * 2,
        level=[0.9, 0.5],
        knowledge=PartialKnowledge(positive_quadrant=True),
    )
    level = np.array([0.5, 0.9])
    assert_allclose(display.edges_["any copula"][0].get_xdata(), level)
    assert_allclose(ends(display, "any copula"), [level, 1 + level], atol=1e-6)
    narrow = [2 - 2 * np.sqrt(1 - level), 2 * np.sqrt(level)]
    assert_allclose(ends(display, "with partial knowledge"), narrow, atol=1e-4)


def test_shortfall_of_a_normal_portfolio(density):
    level, rho = np.array([0.8, 0.95]), density.copula_.correlation_[0, 1]
    display = BoundsDisplay.from_estimator(
        density,
        level=level,
        measure="expected_shortfall",
        weights={"market": 2, "credit": 1},
    )
    unit = stats.norm.pdf(stats.norm.ppf(level)) / (1 - level)
    assert_allclose(ends(display, "any copula"), [unit, 3 * unit], rtol=1e-3)
    assert_allclose(display.line_.get_ydata(), np.sqrt(5 + 4 * rho) * unit, rtol=0.02)
    assert display.ax_.get_ylabel() == "expected shortfall"


def test_a_density_of_scaled_columns_is_refused(density):
    with pytest.raises(ValueError, match="follows StandardScaler"):
        BoundsDisplay.from_estimator(make_pipeline(StandardScaler(), density))


def test_an_infinite_end_runs_off_the_panel():
    display = BoundsDisplay([1, 2, 3], ([0, 1, 2], [2, 3, np.inf])).plot()
    top = display.ax_.get_ylim()[1]
    assert 3 < top < 4
    assert display.bands_["bounds"].get_paths()[0].contains_point((2.05, top))
    assert display.edges_["bounds"][0].get_label() == "bounds (unbounded)"


def test_bounds_at_one_point():
    display = BoundsDisplay(100, (8.0, 13.0), estimate=10.0).plot()
    assert_allclose(display.bands_["bounds"].get_segments(), [[[100, 8], [100, 13]]])


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        (([0, 1], [1, 2]), "a lower and an upper end"),
        (([0, 1, np.nan], [1, 2, 3]), "without NaN"),
        (np.full((2, 3), np.inf), "Every bound is infinite"),
    ],
)
def test_bad_bounds(bounds, message):
    with pytest.raises(ValueError, match=message):
        BoundsDisplay([1, 2, 3], bounds).plot()


def test_a_trial_whose_arms_are_shifted_uniform_laws(trial):
    display = TreatmentEffectDisplay.from_estimator(
        trial, confidence_level=0.9, target="weight"
    )
    effect = display.edges_["arms alone"][0].get_xdata()
    expected = np.clip([(effect - 10) / 50, 1 + (effect - 10) / 50], 0, 1)
    assert_allclose(ends(display, "arms alone"), expected, atol=0.0201)
    assert effect[0] < -39 and 0 in effect and effect[-1] > 59
    widening = ends(display, "arms alone, 90% confidence") - ends(display, "arms alone")
    assert (widening * [[-1], [1]] >= 0).all() and widening.any()
    assert display.ax_.get_xlabel() == "effect on weight"

    other = TreatmentEffectDisplay.from_estimator(trial, name="b", ax=display.ax_)
    lines = [*display.edges_.values(), *other.edges_.values()]
    assert len({edges[0].get_color() for edges in lines}) == 3
