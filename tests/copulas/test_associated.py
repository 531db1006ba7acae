"""Associated copulas: the propositions of Salazar Flores, and use in other models."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

from skvcopula import (
    AssociatedCopula,
    ComonotonicVectorCopula,
    IndependenceVectorCopula,
    KendallVectorCopula,
    MarginalTransformer,
    StudentVectorCopula,
    VectorCopulaDensity,
    make_copula_pipeline,
)
from skvcopula.dependence import associated_cdf
from skvcopula.preprocessing import list_orthants
from tests.copulas.catalogue import NESTING, kendall
from tests.copulas.orthant_references import complement, is_upper, orthants

points = st.lists(st.floats(0.05, 0.95), min_size=4, max_size=4).map(np.array)
families = st.sampled_from(["clayton", "frank", "gumbel", "joe"])
few = settings(max_examples=8)


def associated(copula, orthant):
    return AssociatedCopula.from_params(copula, orthant=orthant)


def archimedean(family, d=4):
    return kendall(family, [1] * d, tau=0.3)


def ranked_shares(X, u, orthant):
    """Return the empirical associated copula of data."""
    ranks = MarginalTransformer().fit_transform(X)
    return (np.where(is_upper(orthant), 1 - ranks, ranks) <= u).all(axis=1).mean()


@few
@given(families, orthants(4), points)
def test_theorem_3_1_joins_the_marginal_functions_within_frechet_bounds(family, D, u):
    copula, margin = archimedean(family), stats.gumbel_r()
    X, x = margin.ppf(copula.sample(20_000, random_state=0)), margin.ppf(u)
    tails = np.where(is_upper(D), margin.sf(x), margin.cdf(x))
    value = associated(copula, D).cdf([tails])[0]
    assert value == pytest.approx(
        ((x < X) == is_upper(D)).all(axis=1).mean(), abs=0.012
    )
    assert value == pytest.approx(copula.orthant_probability([u], D)[0], rel=1e-9)
    assert max(tails.sum() - 3, 0) < value < tails.min()


@given(families, orthants(4), orthants(4), points)
def test_proposition_3_1_leads_from_any_orthant_to_any_other(family, D, source, u):
    copula = archimedean(family)
    value = associated_cdf(associated(copula, source).cdf, [u], D, from_orthant=source)
    assert_allclose(value, associated(copula, D).cdf([u]), atol=1e-11)


@given(families, orthants(4), points)
def test_corollary_3_1_starts_from_the_cdf(family, D, u):
    copula = archimedean(family)
    assert_allclose(
        associated_cdf(copula.cdf, [u], D), associated(copula, D).cdf([u]), atol=1e-12
    )


@given(orthants(2), points, st.floats(-8, 8))
def test_proposition_3_2_i_symmetry_in_one_orthant_is_symmetry_in_all(D, u, theta):
    frank, clayton = kendall("frank", None, theta=theta), archimedean("clayton", 2)
    ours, opposite = (associated(frank, o).cdf([u[:2]]) for o in (D, complement(D)))
    assert_allclose(ours, opposite, rtol=1e-10)
    ours, opposite = (
        associated(clayton, o).cdf([[0.1, 0.3]]) for o in (D, complement(D))
    )
    assert abs(ours / opposite - 1) > 0.1


@given(families, orthants(4), points, st.permutations(range(4)))
def test_proposition_3_2_ii_a_b_columns_move_with_their_letters(family, D, u, order):
    copula, moved = archimedean(family), "".join(D[j] for j in order)
    value = associated(copula, D).cdf([u])
    assert_allclose(associated(copula, moved).cdf([u[order]]), value, rtol=1e-9)
    within = u.copy()
    for side in (is_upper(D), ~is_upper(D)):
        within[side] = u[side][::-1]
    assert_allclose(associated(copula, D).cdf([within]), value, rtol=1e-9)


@given(st.floats(-0.9, 0.9), points, orthants(2))
def test_proposition_3_2_ii_c_two_exchangeable_orthants_give_symmetry(rho, u, D):
    copula, u = StudentVectorCopula.from_params(correlation=rho, dof=3), u[:2]
    for exchangeable in ("LL", "LU"):
        assert_allclose(*associated(copula, exchangeable).cdf([u, u[::-1]]), rtol=1e-9)
    assert_allclose(
        *(associated(copula, o).cdf([u]) for o in (D, complement(D))), rtol=1e-9
    )


@few
@given(families, orthants(4), points)
def test_proposition_3_3_increasing_maps_change_no_associated_copula(family, D, u):
    U = archimedean(family).sample(10_000, random_state=0)
    X = np.column_stack([np.log(U[:, 0]), U[:, 1] ** 3, np.tan(U[:, 2]), -1 / U[:, 3]])
    assert ranked_shares(X, u, D) == ranked_shares(U, u, D)
    assert ranked_shares(X, u, D) == pytest.approx(
        associated(archimedean(family), D).cdf([u])[0], abs=0.012
    )


@few
@given(families, orthants(4), points)
def test_proposition_3_4_decreasing_maps_give_the_associated_copula(family, D, u):
    U = archimedean(family).sample(10_000, random_state=0)
    X = np.where(is_upper(D), 1 / U, np.exp(U))
    assert ranked_shares(X, u, "LLLL") == pytest.approx(
        associated(archimedean(family), D).cdf([u])[0], abs=0.012
    )


@given(orthants(4), points)
def test_proposition_4_1_monotone_maps_of_one_variable(D, u):
    copula, upper = ComonotonicVectorCopula.from_params([1] * 4), is_upper(D)
    expected = max(u[upper].min(initial=1) + u[~upper].min(initial=1) - 1, 0)
    for orthant in (D, complement(D)):
        assert_allclose(associated(copula, orthant).cdf([u]), expected, atol=1e-12)
    z = np.linspace(1, 2, 1000)[:, None]
    assert ranked_shares(np.where(upper, 1 / z, z**2), u, "LLLL") == pytest.approx(
        expected, abs=0.003
    )
    drawn = associated(copula, D).sample(5, random_state=0)
    assert np.ptp(np.where(upper, 1 - drawn, drawn), axis=1).max() < 1e-12
    independent = associated(IndependenceVectorCopula.from_params([1] * 4), D)
    assert_allclose(independent.cdf([u]), u.prod())


@few
@given(orthants(3), points)
def test_proposition_4_2_and_its_corollary_flip_signs_of_the_correlation(D, u):
    signs, u = np.where(is_upper(D), -1, 1), [u[:3]]
    copula = StudentVectorCopula.from_params(correlation=NESTING, dof=4)
    R = np.outer(signs, signs) * NESTING
    flipped = StudentVectorCopula.from_params(correlation=R, dof=4)
    for orthant in (D, complement(D)):
        assert_allclose(
            associated(copula, orthant).score_samples(u),
            flipped.score_samples(u),
            atol=1e-10,
        )
        assert_allclose(associated(copula, orthant).cdf(u), flipped.cdf(u), rtol=1e-9)
    assert_allclose(associated_cdf(copula.cdf, u, D), flipped.cdf(u), atol=2e-4)


def test_reflection_keeps_a_tail_that_floats_lose():
    theta, u = 2.5, 1e-200
    survival = associated(kendall("gumbel", None, theta=theta), "survival")
    assert_allclose(survival.cdf([[u, u]]), u * (2 - 2 ** (1 / theta)), rtol=1e-10)
    expected = np.log((theta - 1) / u) + (1 / theta - 2) * np.log(2)
    assert_allclose(survival.score_samples([[u, u]]), expected, rtol=1e-10)
    drawn = survival.sample(200, given={0: u}, random_state=0)[:, 1]
    assert 0.3 < np.median(drawn) / u < 3


def test_reflections_compose():
    clayton, u = archimedean("clayton", 3), [[0.2, 0.5, 0.7]]
    twice, once = (
        associated(associated(clayton, "LUU"), "UUL"),
        associated(clayton, "ULU"),
    )
    assert_allclose(twice.score_samples(u), once.score_samples(u))
    assert_allclose(
        twice.orthant_probability(u, "LLU"), once.orthant_probability(u, "LLU")
    )


@pytest.mark.parametrize("family", ["clayton", "gumbel"])
def test_auto_puts_the_tail_where_the_family_has_it(family):
    copula = archimedean(family, 3)
    U = associated(copula, "ULU").sample(1500, random_state=0)
    fitted = AssociatedCopula(copula, orthant="auto").fit(U)
    assert fitted.orthant_ == "ULU"
    assert fitted.copula_.tau_ == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize("orthant", ["LU", "UL"])
def test_auto_keeps_the_first_block_of_a_symmetric_family(orthant):
    U = associated(archimedean("clayton", 2), orthant).sample(500, random_state=0)
    fitted = AssociatedCopula(KendallVectorCopula(family="frank"), orthant="auto")
    assert fitted.fit(U).orthant_ == "LU"


@pytest.fixture(scope="module")
def returns():
    U = associated(kendall("clayton", [2, 1], tau=0.5), "LU").sample(
        400, random_state=0
    )
    return pd.DataFrame(stats.norm.ppf(U), columns=["a", "b", "fear"])


@pytest.mark.filterwarnings("ignore:The blocks depend negatively")
def test_in_a_pipeline_and_a_grid_search(returns):
    clayton = KendallVectorCopula(
        {"stocks": ["a", "b"], "fear": ["fear"]}, family="clayton"
    )
    pipeline = make_copula_pipeline(AssociatedCopula(clayton), method="gaussian")
    search = GridSearchCV(pipeline, {"copula__orthant": list_orthants(2)}, cv=2)
    assert search.fit(returns).best_params_ == {"copula__orthant": "LU"}
    assert list(search.best_estimator_[-1].sample(2).columns) == ["a", "b", "fear"]


def test_in_a_density_which_hands_down_its_blocks(returns):
    clayton = KendallVectorCopula(family="clayton")
    density = VectorCopulaDensity(
        {"stocks": ["a", "b"], "fear": ["fear"]},
        transport="gaussian",
        copula=AssociatedCopula(clayton, orthant={"fear": "U"}),
    ).fit(returns)
    assert clayton.blocks is None
    assert density.copula_.copula_.tau_ == pytest.approx(0.5, abs=0.06)
    loaded = pickle.loads(pickle.dumps(density))
    assert loaded.sample(300, given={"fear": 2.0}, random_state=0)["a"].mean() < -0.8


def test_misuse_names_the_cure():
    clayton = archimedean("clayton", 2)
    with pytest.raises(NotFittedError, match=r"AssociatedCopula\.from_params"):
        AssociatedCopula(clayton, orthant="LU").sample()
    with pytest.raises(TypeError, match="must be a vector copula"):
        AssociatedCopula("clayton").fit([[0.2, 0.3], [0.5, 0.1]])
    with pytest.raises(ValueError, match="needs a fit to data"):
        associated(clayton, "auto")


@pytest.mark.filterwarnings("ignore:Block .* is not uniform")
@parametrize_with_checks([AssociatedCopula(KendallVectorCopula())])
def test_scikit_learn_checks(estimator, check, inputs_mapped_into_cube):
    check(estimator)
