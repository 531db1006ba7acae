import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from skvcopula.density import StudentCopulaMap

SHAPE = np.array([[1, 0.7, -0.2], [0.7, 1, 0.1], [-0.2, 0.1, 1]])
T = stats.multivariate_t(shape=SHAPE, df=4).rvs(1000, random_state=0)
Z = stats.norm.ppf(stats.t(4).cdf(T))


@pytest.fixture(scope="module")
def transport():
    return StudentCopulaMap(dof=4).fit(Z)


def test_ranks_and_density_follow_the_formulas(transport):
    shape = transport.copula_.correlation_
    white = T @ linalg.inv(linalg.sqrtm(shape))
    length = np.linalg.norm(white, axis=1, keepdims=True)
    radius = stats.chi(3).isf(stats.f(3, 4).sf(length**2 / 3))
    assert_allclose(transport.to_scores(Z), white / length * radius, atol=1e-7)
    jacobian = (stats.norm.logpdf(Z) - stats.t(4).logpdf(T)).sum(axis=1)
    expected = stats.multivariate_t(shape=shape, df=4).logpdf(T) + jacobian
    assert_allclose(transport.log_density(Z), expected, atol=1e-7)


def test_inverts_at_the_centre_and_where_student_quantiles_overflow(transport):
    rows = np.vstack([Z[:50], np.zeros(3), [200, -200, 200]])
    assert_allclose(transport.from_scores(transport.to_scores(rows)), rows, atol=1e-6)
