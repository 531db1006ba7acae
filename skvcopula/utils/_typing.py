"""Type aliases shared by every package."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: Rows by columns: an array, nested lists, or a pandas or polars frame.
Table: TypeAlias = Any
Blocks: TypeAlias = Sequence[Any] | Mapping[Any, Any] | None
Given: TypeAlias = Mapping[Any, Any] | None
Labels: TypeAlias = list[Hashable] | None
RandomState: TypeAlias = (
    int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None
)
