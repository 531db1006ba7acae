"""Checks of data and parameters, with errors that name the cause and the cure."""

from collections.abc import Collection, Hashable
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from skvcopula.utils._typing import Array, Given, Labels, Table


def frame_labels(X: Table) -> Labels:
    """Return the column labels of a frame, or None for anything else."""
    if not hasattr(X, "columns"):
        return None
    return [c.item() if isinstance(c, np.generic) else c for c in X.columns]


def column_labels(estimator: Any) -> Labels:
    """Return the labels of the frame an estimator was fitted on, or None."""
    return getattr(estimator, "_column_labels", None)


def describe_column(position: int, labels: Labels) -> str:
    """Name a column for a message: by label if there is one, else by position."""
    return f"column {int(position) if labels is None else labels[position]!r}"


def _holds_numbers(column: Any) -> bool:
    """Tell whether a pandas or polars column is numeric or boolean."""
    dtype = column.dtype
    if not isinstance(column, pd.Series):
        return bool(dtype.is_numeric()) or str(dtype) in ("Boolean", "Null")
    if isinstance(dtype, pd.CategoricalDtype):
        return bool(pd.api.types.is_numeric_dtype(dtype.categories))
    if pd.api.types.is_object_dtype(dtype):
        kind = pd.api.types.infer_dtype(column, skipna=True)
        numeric = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
        return kind in (*numeric, "empty")
    return pd.api.types.is_numeric_dtype(dtype) or pd.api.types.is_bool_dtype(dtype)


def _frame_values(X: Table, labels: list[Hashable]) -> Array:
    """Turn a frame into an array, with missing values of any dtype as NaN."""
    is_pandas = isinstance(X, pd.DataFrame)
    if is_pandas and all(
        isinstance(t, np.dtype) and t.kind in "fiuc" for t in X.dtypes
    ):
        return X.to_numpy()
    values = np.empty(X.shape)
    for j, label in enumerate(labels):
        column = X.iloc[:, j] if is_pandas else X[label]
        if not _holds_numbers(column):
            raise ValueError(
                f"Column {label!r} holds {column.dtype} values, not numbers. Drop it, "
                "make it the index, or encode it as numbers."
            )
        if is_pandas:
            column = column.astype(object).where(column.notna(), np.nan)
        values[:, j] = column.to_numpy()
    return values


def as_matrix(
    X: Table,
    *,
    allow_nan: bool = False,
    min_rows: int = 1,
    name: str = "X",
    estimator: Any = None,
) -> tuple[Array, Labels]:
    """Return data as a finite float64 matrix, and its column labels if it has any.

    The matrix may share memory with ``X``: never write to it.
    """
    labels = frame_labels(X)
    if labels is not None:
        X = _frame_values(X, labels)
    elif isinstance(X, np.ndarray) and X.dtype.kind in "mM":
        raise ValueError(f"{name} holds {X.dtype} values. Convert them to numbers.")
    values = check_array(
        X,
        dtype=np.float64,
        ensure_all_finite=False,
        ensure_min_samples=min_rows,
        input_name=name,
        estimator=estimator,
    )
    bad = np.isinf(values) if allow_nan else ~np.isfinite(values)
    if bad.any():
        row, column = np.unravel_index(bad.argmax(), bad.shape)
        what = "NaN" if np.isnan(values[row, column]) else "infinity"
        raise ValueError(
            f"{name} contains {what} in {describe_column(int(column), labels)}, first "
            f"in row {row}. Drop those rows or replace the values."
        )
    return values, labels


def check_data(
    estimator: Any, X: Table, *, reset: bool, allow_nan: bool = False, min_rows: int = 1
) -> Array:
    """Validate the input of an estimator's method; see `as_matrix`.

    With ``reset`` the columns are recorded, as ``fit`` needs. Without it the
    estimator must be fitted, and the columns must be those it was fitted on.
    """
    if not reset:
        check_is_fitted(estimator)
    options: dict[str, Any] = {"allow_nan": allow_nan, "min_rows": min_rows}
    labels = frame_labels(X)
    if labels is None:
        X = values = as_matrix(X, estimator=estimator, **options)[0]
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    if labels is not None:
        values = as_matrix(X, estimator=estimator, **options)[0]
    fitted = column_labels(estimator)
    if reset:
        estimator._column_labels = labels
        # Sums round differently by layout, and a search would amplify that.
        values = np.ascontiguousarray(values)
    elif labels and fitted and labels != fitted and _same_kind(labels, fitted):
        raise ValueError(
            f"The columns of X are {labels}, but fit saw {fitted}. Pass the same "
            "columns in the same order."
        )
    return values


def _same_kind(labels: list[Hashable], others: list[Hashable]) -> bool:
    """scikit-learn itself warns when only one side has names for labels."""
    return isinstance(labels[0], str) == isinstance(others[0], str)


def wrap_output(estimator: Any, values: Array, index: Any = None) -> Table:
    """Label rows of the input's columns, if the estimator was fitted on a frame."""
    labels = column_labels(estimator)
    return values if labels is None else pd.DataFrame(values, index, labels)


def find_column(key: Any, n_columns: int, labels: Labels, where: str) -> int:
    """Return the position of a column; integers are positions, others are names."""
    if isinstance(key, bool | np.bool_):
        raise ValueError(f"{where} holds {key}. Use column positions or names.")
    if isinstance(key, Integral):
        if not 0 <= int(key) < n_columns:
            raise ValueError(
                f"{where} refers to column {key}, but integers are positions and the "
                f"data has {n_columns} feature(s). Use 0 to {n_columns - 1}, or names."
            )
        return int(key)
    if labels is None:
        raise ValueError(
            f"{where} names the column {key!r}, but the data is a bare array. Use "
            "positions, or pass a DataFrame. In a Pipeline, keep the names with "
            '.set_output(transform="pandas"), or use make_copula_pipeline.'
        )
    if labels.count(key) != 1:
        problem = "is repeated" if key in labels else "is not in the data"
        shown = ", ".join(map(repr, labels[:20])) + (", ..." if labels[20:] else "")
        raise ValueError(
            f"{where} names the column {key!r}, which {problem}. Use one name for "
            f"one column; the data has {shown}."
        )
    return labels.index(key)


def parse_given(estimator: Any, given: Given) -> tuple[Array, Array]:
    """Return the sorted positions and the values of the columns to condition on."""
    if given is not None and not hasattr(given, "items"):
        raise ValueError("given must map columns to values, such as {0: 0.5}.")
    labels = column_labels(estimator)
    found: dict[int, float] = {}
    for key, value in () if given is None else given.items():
        position = find_column(key, estimator.n_features_in_, labels, "given")
        column = describe_column(position, labels)
        if position in found:
            raise ValueError(f"given sets {column} twice. Keep one value.")
        if not isinstance(value, Real | np.bool_) or not np.isfinite(float(value)):
            raise ValueError(f"given sets {column} to {value!r}. Use a finite number.")
        found[position] = float(value)
    positions = sorted(found)
    return np.array(positions, dtype=np.intp), np.array([found[j] for j in positions])


def check_option(name: str, value: Any, options: Collection[Any]) -> None:
    """Refuse a parameter that is not one of a few options."""
    if not isinstance(value, Hashable) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def check_number(
    name: str,
    value: Any,
    low: float = -np.inf,
    high: float = np.inf,
    *,
    closed: str = "both",
    integer: bool = False,
) -> None:
    """Refuse a parameter that is not a finite number in an interval.

    ``closed`` names the ends that belong to it: "both", "left", "right", "neither".
    """
    with_low = closed in ("both", "left") and low > -np.inf
    with_high = closed in ("both", "right") and high < np.inf
    if isinstance(value, Integral if integer else Real) and not isinstance(value, bool):
        x = float(value)  # type: ignore[arg-type]
        if low < x < high or (with_low and x == low) or (with_high and x == high):
            return
    interval = f"{'[' if with_low else '('}{low:g}, {high:g}{']' if with_high else ')'}"
    kind = "an integer" if integer else "a number"
    raise ValueError(f"{name} must be {kind} in {interval}; got {value!r}.")
