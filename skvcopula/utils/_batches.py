"""Row-wise work in batches, so that working memory does not grow with the rows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skvcopula.utils._typing import Array


def map_rows(
    function: Callable[[Any], Array], rows: Any, *, batch_size: int = 8192
) -> Array:
    """Apply a row-wise function to slices of ``rows`` and stack the results."""
    first = function(rows[:batch_size])
    if len(rows) <= batch_size:
        return first
    result = np.empty((len(rows), *first.shape[1:]), dtype=first.dtype)
    result[:batch_size] = first
    for start in range(batch_size, len(rows), batch_size):
        result[start : start + batch_size] = function(rows[start : start + batch_size])
    return result
