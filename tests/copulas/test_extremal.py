import numpy as np
import pytest
from numpy.testing import assert_allclose

from skvcopula import ComonotonicVectorCopula, CountermonotonicVectorCopula
from tests.helpers import assert_uniform

BLOCKS = [[0, 2], [3, 1]]
both = pytest.mark.parametrize(
    ("family", "image"),
    [
        (ComonotonicVectorCopula, lambda u: u),
        (CountermonotonicVectorCopula, lambda u: 1 - u),
    ],
)


@both
def test_draws_cdf_and_rosenblatt(family, image):
    copula = family.from_params(BLOCKS)
    U = copula.sample(20_000, random_state=0)
    assert_uniform(U[:, [0, 2]])
    assert_allclose(U[:, [3, 1]], image(U[:, [0, 2]]), atol=1e-15)
    corners = np.random.default_rng(0).uniform(0.3, 1, (9, 4))
    share = (U[:, None] <= corners).all(axis=2).mean(axis=0)
    assert_allclose(copula.cdf(corners), share, atol=0.012)
    assert_allclose(copula.inverse_transform(copula.transform(U)), U, atol=1e-12)


@both
def test_conditional_draws(family, image):
    copula = family.from_params(BLOCKS)
    U = copula.sample(2000, given={3: 0.2}, random_state=0)
    assert_allclose(U[:, 0], image(0.2))
    assert_uniform(U[:, [1]])
    with pytest.raises(ValueError, match="cannot occur together"):
        copula.sample(given={0: 0.3, 3: 0.4})


@both
def test_errors(family, image):
    with pytest.raises(ValueError, match="has no density"):
        family.from_params().score([[0.3, image(0.3)]])
    with pytest.raises(ValueError, match="blocks of one size"):
        family.from_params([1, 2])


def test_three_blocks_cannot_all_oppose_each_other():
    with pytest.raises(ValueError, match="Only two blocks"):
        CountermonotonicVectorCopula.from_params([1, 1, 1])
