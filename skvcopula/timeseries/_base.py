"""What every time-series model shares: its place in time, scores and simulation."""

from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import DensityMixin
from sklearn.utils.validation import check_is_fitted

from skvcopula.preprocessing._unit_input import check_unit_input
from skvcopula.timeseries._calendar import (
    count_earlier,
    join_dates,
    next_dates,
    pack_dates,
    read_dates,
    unpack_dates,
)
from skvcopula.timeseries._forecast import Forecast
from skvcopula.utils._persistence import Estimator
from skvcopula.utils._random import make_rng
from skvcopula.utils._typing import Array, Labels, RandomState, Table
from skvcopula.utils._validation import (
    check_data,
    check_number,
    check_option,
    column_labels,
    describe_column,
)

#: Rows this close, as a share of the column's spread, are taken for the same row.
_SAME_ROW = 1e-6
_LONGEST_OPENING = 64


def _opening_length(X: Array) -> int:
    """Count the first rows that identify a series: one, unless that row recurs."""
    rivals = np.arange(1, len(X))
    for k in range(min(_LONGEST_OPENING, len(X))):
        rivals = rivals[rivals + k < len(X)]
        rivals = rivals[(X[rivals + k] == X[k]).all(axis=1)]
        if not rivals.size:
            break
    return min(2 * k + 1, len(X))


def require_variation(X: Array, labels: Labels) -> None:
    """Refuse a constant column."""
    constant = (X[0] == X).all(axis=0)
    if constant.any():
        column = describe_column(int(constant.argmax()), labels)
        raise ValueError(f"X is constant in {column}, so it has no dynamics. Drop it.")


class BaseSeriesModel(DensityMixin, Estimator, metaclass=ABCMeta):
    """Base class of the models whose rows are steps in time.

    The start of ``X`` places it in time, and the training rows before that place are
    its past. Dates give the place. Without dates, ``X`` has no past if it opens as the
    training series does, and otherwise follows it.
    """

    n_features_in_: int
    #: Whether the model is of one series, which may then come as a 1-D array.
    _univariate: ClassVar[bool] = False

    def fit(self, X: Table, y: Any = None) -> Self:
        """Estimate the model.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features), or Series
            One row a step, oldest first. A model of one series takes a 1-D array too.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        vars(self).pop("_series", None)
        values, dates = self._read(X, reset=True)
        self._fit(values)
        self._flat = isinstance(X, pd.Series) or self._is_vector(X)
        return self._remember(values.copy(), dates)

    def score_samples(self, X: Table, *, continues: bool | None = None) -> Array:
        """Return the log density of each row, given the rows before it.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features), or Series
            One row a step, oldest first.
        continues : bool, default=None
            True puts ``X`` right after the training series, and False gives it no
            past. By default the training rows dated before ``X`` are its past.
            Without dates, ``X`` follows the training series unless it opens as that
            does.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._log_predictive(*self._with_past(X, continues)[:2])

    def score(self, X: Table, y: Any = None) -> float:
        """Return the mean of `score_samples`."""
        return float(self.score_samples(X).mean())

    def aic(self, X: Table) -> float:
        """Return Akaike's information criterion on ``X``; lower is better."""
        return float(-2 * self.score_samples(X).sum() + 2 * self.n_parameters_)

    def bic(self, X: Table) -> float:
        """Return the Bayesian information criterion on ``X``; lower is better."""
        scores = self.score_samples(X)
        return float(-2 * scores.sum() + np.log(len(scores)) * self.n_parameters_)

    def sample(self, n_samples: int = 1, *, random_state: RandomState = None) -> Table:
        """Simulate a new series, which owes nothing to the training rows.

        Parameters
        ----------
        n_samples : int, default=1
            Number of steps.
        random_state : int, Generator or RandomState, default=None
            Seed of the draws.

        Returns
        -------
        ndarray, Series or DataFrame
            Of the kind that ``fit`` saw, and on its dates, extended as needed. A
            series that would outrun the calendar of pandas comes without dates.
        """
        check_is_fitted(self)
        check_number("n_samples", n_samples, 1, integer=True)
        rng = make_rng(random_state)
        values = self._simulate(self._series[:0], 1, n_samples, rng)[0]
        dates, labels = unpack_dates(self._dates), column_labels(self)
        if labels is None:
            return values[:, 0] if self._flat else values
        if dates is not None and n_samples > len(dates):
            more = next_dates(dates, n_samples - len(dates))
            dates = None if more is None else dates.append(more)
        frame = pd.DataFrame(
            values, None if dates is None else dates[:n_samples], labels
        )
        return frame.iloc[:, 0] if self._flat else frame

    def forecast(
        self,
        horizon: int = 1,
        *,
        X: Table = None,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        n_paths: int = 1000,
        continues: bool | None = None,
        random_state: RandomState = None,
    ) -> Forecast:
        """Simulate the rows that follow the training series, or that follow ``X``.

        Parameters
        ----------
        horizon : int, default=1
            Number of steps ahead.
        X : array-like of shape (n_samples, n_features), default=None
            Newer rows to forecast from, without fitting again.
        quantiles : sequence of float, default=(0.05, 0.5, 0.95)
            Probabilities, strictly between 0 and 1.
        n_paths : int, default=1000
            Number of simulated futures.
        continues : bool, default=None
            The place of ``X`` in time, as in `score_samples`.
        random_state : int, Generator or RandomState, default=None
            Seed of the draws.

        Returns
        -------
        Forecast
            With the array ``paths`` and the table ``quantiles``.
        """
        check_is_fitted(self)
        check_number("horizon", horizon, 1, integer=True)
        check_number("n_paths", n_paths, 1, integer=True)
        levels = np.ravel(quantiles).tolist()
        for level in levels or [quantiles]:
            check_number("Each of quantiles", level, 0, 1, closed="neither")
        past, first, dates = self._training_or(X, continues)
        training = unpack_dates(self._dates)
        if dates is not None and training is not None:
            dates = join_dates(training[:first], dates)
        if dates is None or (index := next_dates(dates, horizon)) is None:
            index = pd.RangeIndex(1, horizon + 1, name="step")
        paths = self._simulate(past, n_paths, horizon, make_rng(random_state))
        table = self._quantiles(past, paths, np.array(levels)).transpose(1, 2, 0)
        columns = pd.Index(levels, name="quantile")
        if not self._flat:
            columns = pd.MultiIndex.from_product([self._column_names(), columns])
        return Forecast(
            paths[..., 0] if self._flat else paths,
            pd.DataFrame(table.reshape(horizon, -1), index, columns),
        )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_series")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = self._univariate
        return tags

    def _is_vector(self, X: Table) -> bool:
        if not self._univariate:
            return False
        return len(X.shape if hasattr(X, "shape") else np.asarray(X).shape) == 1

    def _read(self, X: Table, *, reset: bool) -> tuple[Array, pd.Index | None]:
        """Validate a series; return its values, and its dates if it has any."""
        if hasattr(X, "to_frame"):
            X = X.to_frame()
        elif self._is_vector(X):
            X = np.asarray(X)[:, None]
        values = check_data(self, X, reset=reset, allow_nan=True, min_rows=1 + reset)
        dates = read_dates(X)
        if (missing := np.isnan(values)).any():
            row, j = np.unravel_index(missing.argmax(), missing.shape)
            when = "" if dates is None else f" ({dates[row]})"
            raise ValueError(
                f"X contains NaN in {describe_column(int(j), column_labels(self))}, "
                f"first in row {row}{when}. Fill the gap, or drop those rows."
            )
        return np.ascontiguousarray(self._check_values(values)), dates

    def _check_values(self, values: Array) -> Array:
        """Refuse values that this model cannot take."""
        if self._univariate and values.shape[1] > 1:
            raise ValueError(
                f"{type(self).__name__} models one series, but X has {values.shape[1]} "
                "columns. Pass one, or use VectorAutoregressiveCopula."
            )
        return values

    def _remember(self, series: Array, dates: pd.Index | None) -> Self:
        """End a fit: keep the series, which is the past of the rows that follow."""
        self._series, self._dates = series, pack_dates(dates)
        self._n_opening, self._slack = 0, np.zeros(series.shape[1])
        if len(series):
            low, high = np.quantile(series, [0.25, 0.75], axis=0)
            self._n_opening = _opening_length(series)
            self._slack = _SAME_ROW * (high - low)
        self.n_parameters_ = len(self._parameters())
        self._build_caches()
        return self

    def _without_data(self, n_columns: int, labels: Labels = None) -> Self:
        """End ``from_params``: the model is ready, and has no past."""
        self.n_features_in_, self._column_labels = n_columns, labels
        if labels is not None and all(isinstance(label, str) for label in labels):
            self.feature_names_in_ = np.array(labels, dtype=object)
        self._flat = self._univariate
        return self._remember(np.empty((0, n_columns)), None)

    def _column_names(self) -> list[Any]:
        return column_labels(self) or list(range(self.n_features_in_))

    def _past(
        self,
        values: Array,
        dates: pd.Index | None,
        continues: bool | None,
        transform: Callable[[Array], Array] | None = None,
    ) -> Array:
        """Return the training rows before ``values``, which may be transformed ones."""
        check_option("continues", continues, (None, True, False))
        if continues is None and len(self._series):
            training = unpack_dates(self._dates)
            if dates is not None and training is not None:
                return self._series[: count_earlier(training, dates)]
            opening, slack = self._series[: self._n_opening], self._slack
            if transform is not None:
                opening, slack = transform(opening), np.array(_SAME_ROW)
            head = values[: len(opening)]
            continues = len(head) < len(opening) or (abs(head - opening) > slack).any()
        return self._series if continues else self._series[:0]

    def _with_past(
        self, X: Table, continues: bool | None
    ) -> tuple[Array, int, pd.Index | None]:
        """Return ``X`` behind its past, the row where it starts, and its dates."""
        values, dates = self._read(X, reset=False)
        past = self._past(values, dates, continues)
        return np.concatenate([past, values]), len(past), dates

    def _training_or(
        self, X: Table, continues: bool | None
    ) -> tuple[Array, int, pd.Index | None]:
        """Do as `_with_past`, with None for the training series."""
        check_is_fitted(self)
        if X is None:
            return self._series, 0, unpack_dates(self._dates)
        return self._with_past(X, continues)

    def _invert(
        self,
        X: Table,
        continues: bool | None,
        forward: Callable[[Array], Array],
        backward: Callable[[Array, Array], Array],
        *,
        bounded: bool = False,
    ) -> Table:
        """Run ``backward(past, paths)`` on one path or many, and keep the labels."""
        if getattr(X, "ndim", 2) == 3:
            rows = check_unit_input(self, X.reshape(-1, X.shape[2]), bounded=bounded)
            past = self._past(rows, None, True if continues is None else continues)
            return backward(past, rows.reshape(X.shape))
        frame = X.to_frame() if hasattr(X, "to_frame") else X
        values, dates = (
            check_unit_input(self, frame, bounded=bounded),
            read_dates(frame),
        )
        result = backward(self._past(values, dates, continues, forward), values[None])[
            0
        ]
        if isinstance(X, pd.Series):
            return pd.Series(result[:, 0], X.index, name=X.name)
        if isinstance(X, pd.DataFrame):
            return pd.DataFrame(result, X.index, self._column_names())
        return result

    def _predictive_cdf(self, X: Table) -> Array:
        """Return rows that are independent and uniform if ``X`` follows the model."""
        series, first, _ = self._with_past(X, None)
        return self._rosenblatt(series)[first:]

    # Hooks. A series is a matrix whose first row has no past.

    @abstractmethod
    def _fit(self, X: Array) -> None:
        """Check the arguments, and set the fitted values."""

    @abstractmethod
    def _log_predictive(self, series: Array, first: int) -> Array:
        """Return the log predictive density of each row from ``first`` on."""

    @abstractmethod
    def _simulate(
        self, past: Array, n_paths: int, horizon: int, rng: np.random.Generator
    ) -> Array:
        """Draw the rows after ``past``, in the shape (n_paths, horizon, n_features)."""

    @abstractmethod
    def _parameters(self) -> dict[str, float]:
        """Return the estimated parameters by name."""

    def _rosenblatt(self, series: Array) -> Array:
        """Return each value's cdf given the earlier rows and the earlier columns."""
        raise ValueError(
            f"{type(self).__name__} does not model the dependence of its columns, so "
            "it has no Rosenblatt transform. Put ranks and a copula after it."
        )

    def _quantiles(self, past: Array, paths: Array, levels: Array) -> Array:
        """Return forecast quantiles, in the shape (n_levels, horizon, n_features)."""
        return np.quantile(paths, levels, axis=0, method="inverted_cdf")
