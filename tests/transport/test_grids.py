import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from skvcopula.transport import reference_grid

KINDS = ["auto", "halton", "sobol", "lattice", "lloyd"]


@settings(max_examples=60)
@given(st.integers(1, 40), st.integers(1, 25), st.sampled_from(KINDS))
def test_every_column_holds_the_usual_ranks(n, d, kind):
    grid = reference_grid(n, d, kind=kind)
    ranks = np.arange(1, n + 1)[:, None] / (n + 1)
    np.testing.assert_array_equal(np.sort(grid, axis=0), np.tile(ranks, d))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("d", [2, 3, 5])
def test_grids_are_far_more_even_than_random_points(kind, d):
    expected_of_random = (1.25**d - (13 / 12) ** d) / 300
    assert qmc.discrepancy(reference_grid(300, d, kind=kind)) < expected_of_random / 3


@pytest.mark.parametrize("d", [3, 5])
def test_relaxation_moves_close_points_apart(d):
    sobol, lloyd = (reference_grid(200, d, kind=kind) for kind in ("sobol", "lloyd"))
    assert pdist(lloyd).min() > 1.3 * pdist(sobol).min()


@pytest.mark.parametrize("kind", KINDS)
def test_seed_selects_the_grid_and_a_caller_cannot_spoil_it(kind):
    first = reference_grid(50, 3, kind=kind)
    kept = first.copy()
    first[:] = 0
    np.testing.assert_array_equal(reference_grid(50, 3, kind=kind), kept)
    assert not np.array_equal(reference_grid(50, 3, kind=kind, seed=1), kept)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="n_points"):
        reference_grid(0, 2)
    with pytest.raises(ValueError, match="n_features"):
        reference_grid(5, 2.0)
    with pytest.raises(ValueError, match="kind must be one of"):
        reference_grid(5, 2, kind="random")
