"""Exact ranks of training rows and new rows, and their inverse."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import linear_sum_assignment
from sklearn.exceptions import NotFittedError

from skvcopula.transport import ExactMap, reference_grid
from tests.benchmarks.rank_sets import simulate

SIZES = pytest.mark.parametrize("n", [150, 1100], ids=["dense", "compiled"])


def fit(Y, kind="lattice", **options):
    return ExactMap(**options).fit(Y, reference_grid(*np.shape(Y), kind=kind))


@SIZES
def test_training_rows_get_their_assigned_points(n):
    Y, grid = simulate("student", n, 3), reference_grid(n, 3, kind="halton")
    expected = grid[linear_sum_assignment(Y @ grid.T, maximize=True)[1]]
    exact = ExactMap().fit(Y, grid)
    assert_array_equal(exact.forward(Y), expected)
    assert_array_equal(exact.forward(Y * (1 + 1e-14)), expected)
    assert_array_equal(exact.inverse(expected), Y)


@SIZES
@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize(
    "shape", ["student", "rounded", "integers", "collinear", "constant column"]
)
def test_order_location_and_scale_do_not_matter(shape, d, n):
    Y, new = simulate(shape, n, d), simulate(shape, 300, d, seed=1)
    rows, U = np.vstack([Y, new]), np.random.default_rng(0).random((300, d))
    exact, other = fit(Y), fit(-31.7 + 0.37 * np.random.default_rng(0).permutation(Y))
    ranks = exact.forward(rows)
    assert_allclose(other.forward(-31.7 + 0.37 * rows), ranks, rtol=0, atol=1e-14)
    assert_allclose(other.inverse(U), -31.7 + 0.37 * exact.inverse(U))
    assert_array_equal(exact.inverse(ranks[:n]), Y)
    assert_allclose(ranks[:n].mean(axis=0), 0.5)
    assert ranks.min() > 0
    assert ranks.max() < 1


@given(st.lists(st.floats(-1e150, 1e150) | st.integers(0, 3), min_size=1, max_size=40))
def test_one_column_gives_the_usual_ranks(values):
    y = np.array(values, dtype=float)
    exact = fit(y[:, None])
    ranks = exact.forward(y[:, None])
    assert_allclose(ranks[:, 0], stats.rankdata(y) / (len(y) + 1))
    assert_array_equal(exact.inverse(ranks)[:, 0], y)


def test_one_column_of_new_values():
    exact = fit([[0.0], [10.0], [10.0], [20.0]])
    ranks = exact.forward([[-5], [4], [6], [10], [14], [16], [99]])
    assert_allclose(ranks[:, 0], [0.2, 0.2, 0.4, 0.5, 0.6, 0.8, 0.8])
    assert exact.inverse([[0], [0.31], [0.69], [1]])[:, 0].tolist() == [0, 10, 10, 20]


def test_neighbouring_doubles_keep_their_order():
    y = 1 + np.arange(6)[:, None] * np.finfo(float).eps
    assert_allclose(fit(y).forward(y)[:, 0], np.arange(1, 7) / 7)


@SIZES
def test_both_directions_are_monotone(n):
    Y, rng = simulate("skewed", n, 2), np.random.default_rng(0)
    exact = fit(Y)
    rows, U = (
        np.vstack([Y[:150], simulate("skewed", 150, 2, seed=1)]),
        rng.random((200, 2)),
    )
    for x, u in ((rows, exact.forward(rows)), (exact.inverse(U), U)):
        products = ((x[:, None] - x) * (u[:, None] - u)).sum(axis=2)
        assert products.min() > -1e-7


def test_converges_to_the_closed_form():
    """Independent normal columns have the normal cdf as their rank map."""
    rng, spread, errors = np.random.default_rng(0), np.array([1.0, 2.0]), []
    new = rng.normal(size=(2000, 2))
    for n in (200, 6000):
        exact = fit(spread * rng.normal(size=(n, 2)))
        error = exact.forward(spread * new) - stats.norm.cdf(new)
        errors.append(np.sqrt(np.mean(error**2)))
    assert errors[1] < min(0.012, errors[0] / 3)
    quantiles = exact.inverse(stats.norm.cdf(new)) / spread
    assert np.median(np.abs(quantiles - new)) < 0.04


@SIZES
def test_batches_threads_and_saving_change_nothing(n):
    Y, new = simulate("integers", n, 3), simulate("rounded", 4200, 3, seed=1)
    exact, U = fit(Y), np.random.default_rng(0).random((4200, 3))
    ranks, quantiles = exact.forward(new), exact.inverse(U)
    assert_array_equal([exact.forward([row])[0] for row in new[:40]], ranks[:40])
    saved = pickle.dumps(exact)
    assert b"scipy" not in saved
    assert b"_envelope" not in saved
    for other in (pickle.loads(saved), fit(Y, n_jobs=2)):
        assert_array_equal(other.forward(new), ranks)
        assert_array_equal(other.inverse(U), quantiles)


@SIZES
@pytest.mark.parametrize("scale", [1e-150, 1.0, 1e150])
def test_far_rows_go_to_the_edge(scale, n):
    Y = simulate("student", n, 2)
    exact = fit(scale * Y)
    assert_array_equal(exact.forward(scale * Y), fit(Y).forward(Y))
    ranks = exact.forward([[1e300, 0.0], [0.0, -1e300]])
    assert_allclose(ranks.diagonal(), [n / (n + 1), 1 / (n + 1)])


@pytest.mark.parametrize("shape", [(1, 3), (2, 2), (5, 40)])
def test_few_rows(shape):
    Y = simulate("student", *shape)
    exact = fit(Y, "sobol")
    assert_array_equal(exact.inverse(exact.forward(Y)), Y)


def test_identical_rows_share_the_centre():
    assert_allclose(fit(np.ones((1200, 2))).forward([[1, 1]]), 0.5)


def test_refitting_forgets_the_first_sample():
    first, second = (simulate("student", 60, 2, seed) for seed in (0, 1))
    exact = fit(first)
    exact.forward(second)
    exact.fit(second, reference_grid(60, 2, kind="lattice"))
    assert_array_equal(exact.forward(first), fit(second).forward(first))


def test_bad_input():
    Y = simulate("student", 20, 2)
    Y.flags.writeable = False
    with pytest.raises(NotFittedError):
        ExactMap().forward(Y)
    with pytest.raises(ValueError, match="strictly inside"):
        ExactMap().fit(Y, Y)
    exact = fit(Y)
    with pytest.raises(ValueError, match="fitted on 2"):
        exact.forward(Y[:, :1])
    with pytest.raises(ValueError, match="infinity in column 0"):
        exact.forward([[np.inf, 0]])
    with pytest.raises(ValueError, match="unit cube"):
        exact.inverse(Y)
