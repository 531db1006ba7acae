"""A model fitted to data, and the means to repeat that on other data."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.stats import rankdata
from sklearn.base import clone, is_regressor
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import ThreadpoolController

from skvcopula.copulas import BaseVectorCopula
from skvcopula.density import VectorCopulaDensity
from skvcopula.preprocessing import VectorRankTransformer
from skvcopula.timeseries._base import BaseSeriesModel
from skvcopula.utils._pipelines import last_input, stages
from skvcopula.utils._progress import parallel_map
from skvcopula.utils._random import spawn_seeds
from skvcopula.utils._typing import Array, Table
from skvcopula.utils._validation import as_matrix

T = TypeVar("T")
#: Finding the thread pools takes longer than a small fit, so it is done once.
_thread_pools = cache(ThreadpoolController)


def as_rows(X: Table) -> Table:
    """Return pandas data as it is, another frame as a DataFrame, else an array."""
    if isinstance(X, pd.DataFrame | pd.Series):
        return X
    if hasattr(X, "columns"):
        values, labels = as_matrix(X, allow_nan=True)
        return pd.DataFrame(values, columns=labels)
    return np.asarray(X)


def take(X: Table, rows: Any) -> Table:
    """Select rows by position; None stays None."""
    return None if X is None else X.iloc[rows] if hasattr(X, "iloc") else X[rows]


def check_model(estimator: Any, y: Any) -> None:
    """Refuse what is not a probability model, and a ``y`` that does not belong."""
    last = stages(estimator)[-1]
    if isinstance(last, type) or not hasattr(last, "sample"):
        raise TypeError(
            "Pass a copula, a density, a regression or time-series model, or a "
            "pipeline that ends in one; of a search, pass best_estimator_. Got "
            f"{last!r}."
        )
    if is_regressor(last) == (y is None):
        raise ValueError("Give y with a regression model, and with no other.")


def _freeze_choices(template: Any, model: Any) -> Any:
    """Fix the family, blocks and orthant that a fit chose, so that parameters match."""
    for fresh, fitted in zip(stages(template), stages(model), strict=True):
        if isinstance(fitted, VectorCopulaDensity):
            if isinstance(fitted.blocks, str):
                fresh.blocks = [block.tolist() for block in fitted.blocks_]
            if isinstance(fitted.copula, str):
                fresh.copula = fitted.family_
            fresh, fitted = fresh.copula, fitted.copula_
        if hasattr(fitted, "orthant_") and hasattr(fresh, "orthant"):
            fresh.orthant = fitted.orthant_
    return template


def _holds_ranks(U: Array) -> bool:
    """Tell whether every column is an evenly spaced function of its own ranks."""
    ranks = rankdata(U, axis=0)
    gaps = np.abs(U - U.mean(axis=0) - (ranks - ranks.mean(axis=0)) / len(U))
    return bool(gaps.max() < 1.01 / len(U))


class Experiment:
    """An estimator fitted to ``X``, with the means to simulate data and fit again."""

    def __init__(self, estimator: Any, X: Table, y: Any = None) -> None:
        check_model(estimator, y)
        self.X, self.y = as_rows(X), None if y is None else as_rows(y)
        self.model = clone(estimator).fit(self.X, self.y)
        self._template = _freeze_choices(clone(estimator), self.model)
        *earlier, last = stages(self.model)
        self.is_serial = any(isinstance(s, BaseSeriesModel) for s in (*earlier, last))
        bare = isinstance(last, BaseVectorCopula) and not earlier
        #: Whether a lone copula was given ranks, which each replicate must then be too.
        self.given_ranks = bare and _holds_ranks(as_matrix(self.X)[0])
        #: Whether the copula sees estimated points, and not the true ones.
        self.has_first_stage = self.given_ranks or not bare
        if self.given_ranks and len(last.blocks_) < last.n_features_in_:
            warnings.warn(
                "X holds estimated vector ranks, whose error cannot be repeated "
                "without the raw data. Pass that, and make_copula_pipeline(copula).",
                stacklevel=3,
            )
        self._gaps = np.asarray(pd.isna(self.X))
        self._quantile_maps = [] if y is not None else self._smooth_stages(earlier)

    def _smooth_stages(self, earlier: list[Any]) -> list[Any]:
        """Return the stages, with smooth ranks for exact ones.

        The exact quantile map returns training rows, so its draws would be all ties.
        """
        smooth, X = [], self.X
        for stage in earlier:
            is_exact = (
                isinstance(stage, VectorRankTransformer) and stage.method == "exact"
            )
            smooth.append(
                clone(stage).set_params(method="auto").fit(X) if is_exact else stage
            )
            X = stage.transform(X)
        return smooth

    def simulate(self, model: Any, seed: int) -> tuple[Table, Any]:
        """Draw data like the original from ``model``, which shares its first stages."""
        last = stages(model)[-1]
        if self.y is not None:
            y = last.sample(last_input(model, self.X), 1, random_state=seed)
            return self.X, np.ravel(y)
        X = last.sample(len(self.X), random_state=seed)
        for stage in reversed(self._quantile_maps):
            if not hasattr(stage, "inverse_transform"):
                raise TypeError(
                    f"Cannot simulate through {stage!r}, which has no "
                    "inverse_transform. Apply it to X beforehand."
                )
            afresh = {"continues": False} if isinstance(stage, BaseSeriesModel) else {}
            X = stage.inverse_transform(X, **afresh)
        if self._gaps.any():  # a replicate must know no more than the data did
            masked = pd.DataFrame(X).mask(self._gaps)
            X = masked if hasattr(X, "iloc") else masked.to_numpy()
        if not hasattr(self.X, "iloc"):
            return self.rerank(np.asarray(X)), None
        if not hasattr(X, "iloc"):
            X = pd.DataFrame(X, columns=self.X.columns)
        elif X.ndim == 2:
            X = X.set_axis(self.X.columns, axis=1)
        return self.rerank(X.set_axis(self.X.index)), None

    def rerank(self, X: Table) -> Table:
        """Rank the columns of new data, if the original data were ranks."""
        if not self.given_ranks:
            return X
        ranks = X.rank() if hasattr(X, "iloc") else rankdata(X, axis=0)
        return ranks / (len(X) + 1)

    def refit(self, X: Table, y: Any, seed: int) -> Any:
        """Fit every stage again."""
        model = clone(self._template)
        last = stages(model)[-1]
        if getattr(last, "random_state", 0) is None:
            last.random_state = seed
        return model.fit(X, y)


def _attempt(task: Callable[[int], T], seed: int) -> tuple[T | None, str, bool]:
    """Return a replicate's result, its error if it failed, and whether it converged."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result, error = task(seed), ""
        except Exception as cause:
            result, error = None, f"{type(cause).__name__}: {cause}"
    return result, error, not any(w.category is ConvergenceWarning for w in caught)


@dataclass
class Replicator:
    """Runs seeded replicates through joblib, and accounts for those that fail."""

    rng: np.random.Generator
    n_jobs: int | None
    verbose: int

    def seeds(self, n: int) -> list[int]:
        """Return independent seeds."""
        return spawn_seeds(self.rng, n)

    def run(
        self, task: Callable[[int], T], seeds: list[int], description: str
    ) -> dict[int, T]:
        """Return the results by seed; a warning counts those that are absent."""
        # One BLAS thread, as the workers have, keeps results the same for any n_jobs.
        with (
            warnings.catch_warnings(action="ignore"),
            _thread_pools().limit(limits=1, user_api="blas"),
        ):
            outcomes = parallel_map(
                lambda seed: _attempt(task, seed),
                seeds,
                n_jobs=self.n_jobs,
                verbose=self.verbose,
                description=description,
            )
        errors = [error for _, error, _ in outcomes if error]
        if errors:
            message = (
                f"{description}: {len(errors)} of {len(seeds)} replicates failed, the "
                f"first with {errors[0]}"
            )
            if 2 * len(errors) > len(seeds):
                raise RuntimeError(message)
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        if unfinished := sum(not converged for *_, converged in outcomes):
            warnings.warn(
                f"{description}: {unfinished} of {len(seeds)} replicates did not "
                "converge, and are used as they stand.",
                ConvergenceWarning,
                stacklevel=3,
            )
        results = zip(seeds, outcomes, strict=True)
        return {seed: result for seed, (result, *_) in results if result is not None}


def simulated_pvalue(observed: Any, null: Array) -> Array:
    """Return the share of replicates at least as large, counting the data as one."""
    return (1 + (null >= observed - 1e-9 * np.abs(observed)).sum(axis=0)) / (
        1 + len(null)
    )
