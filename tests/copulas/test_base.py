"""Input checks, names and scikit-learn's own checks."""

import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from skvcopula import copulas

NAMED = {"asia": ["hsi", "nikkei"], "west": ["dax"]}


@pytest.fixture
def frame():
    U = np.random.default_rng(0).random((300, 3))
    return pd.DataFrame(U, np.arange(300) + 7, ["hsi", "dax", "nikkei"])


def inapplicable(estimator):
    if "monotonic" not in type(estimator).__name__:
        return {}
    scoring = [
        "check_fit_score_takes_y",
        "check_pipeline_consistency",
        "check_methods_sample_order_invariance",
        "check_methods_subset_invariance",
    ]
    return dict.fromkeys(scoring, "the copula has no density to score")


@pytest.mark.filterwarnings(
    "ignore:Block .* is not uniform", "ignore:The blocks depend"
)
@parametrize_with_checks(
    [
        copulas.GaussianVectorCopula(),
        copulas.StudentVectorCopula(dof=5),
        copulas.KendallVectorCopula(),
        copulas.KendallVectorCopula(family="gumbel"),
        copulas.IndependenceVectorCopula(),
        copulas.ComonotonicVectorCopula(),
    ],
    expected_failed_checks=inapplicable,
)
def test_scikit_learn_checks(estimator, check, inputs_mapped_into_cube):
    check(estimator)


def test_names_are_kept(frame):
    copula = (
        copulas.KendallVectorCopula(NAMED).set_output(transform="pandas").fit(frame)
    )
    drawn = copula.sample(4, given={"dax": 0.1})
    assert list(drawn.columns) == list(frame.columns)
    assert (drawn["dax"] == 0.1).all()
    pd.testing.assert_frame_equal(
        copula.inverse_transform(copula.transform(frame)), frame
    )


def test_raw_data_is_refused(frame):
    with pytest.raises(
        ValueError, match=r"column 'dax' runs from.*VectorRankTransformer"
    ):
        copulas.GaussianVectorCopula().fit(frame.assign(dax=frame["dax"] * 3))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"dax": 1.5}, "column 'dax'"),
        ({"ftse": 0.5}, "'ftse', which is not in the data"),
        ({"dax": np.nan}, "finite"),
        ({"dax": 0.5, 1: 0.4}, "twice"),
        ([0.5], "must map columns"),
    ],
)
def test_bad_given_is_refused(frame, given, message):
    with pytest.raises(ValueError, match=message):
        copulas.GaussianVectorCopula().fit(frame).sample(given=given)


def test_blocks_that_are_not_uniform_get_a_warning(frame):
    copula = copulas.GaussianVectorCopula(NAMED)
    with pytest.warns(UserWarning, match="'west' is not uniform.*unevenly"):
        copula.fit(frame.assign(dax=frame["dax"] ** 2))
    with pytest.warns(UserWarning, match="'asia' is not uniform.*correlated"):
        copula.fit(
            frame.assign(nikkei=(frame["nikkei"] + 2 * frame["hsi"]).rank() / 301)
        )
