import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skvcopula.transport import GaussianMap, MixtureMap
from tests.helpers import assert_uniform

x, noise = np.random.default_rng(0).normal(size=(2, 4000))
BANANA = np.column_stack([x, x**2 + 0.5 * noise])
TRUE_SCORE = np.mean(stats.norm.logpdf(x) + stats.norm.logpdf(noise) + np.log(2))


@pytest.fixture(scope="module")
def transport():
    return pickle.loads(pickle.dumps(MixtureMap().fit(BANANA[:3000])))


def test_follows_a_curve(transport):
    assert_uniform(transport.forward(BANANA[3000:]))
    assert transport.log_density(BANANA).mean() > TRUE_SCORE - 0.05
    assert GaussianMap().fit(BANANA).log_density(BANANA).mean() < TRUE_SCORE - 1
    assert_allclose(transport.inverse(transport.forward(BANANA)), BANANA, atol=1e-8)


def test_density_is_the_jacobian(transport):
    Y, steps = BANANA[:20], 1e-6 * np.eye(2)
    slopes = [
        (transport.forward(Y + h) - transport.forward(Y - h)) / 2e-6 for h in steps
    ]
    jacobian = np.linalg.det(np.stack(slopes, axis=2))
    assert_allclose(jacobian, np.exp(transport.log_density(Y)), rtol=1e-5)


def test_units_and_row_order_do_not_matter():
    Y, units = BANANA[:300], [1e-150, 1e150]
    moved = MixtureMap(3).fit(Y[::-1] * units).to_scores(Y * units)
    assert_allclose(moved, MixtureMap(3).fit(Y).to_scores(Y), atol=1e-8)


@pytest.mark.parametrize("n_components", [0, "many", 2.5])
def test_bad_number_of_components(n_components):
    with pytest.raises(ValueError, match="n_components"):
        MixtureMap(n_components).fit(BANANA)
