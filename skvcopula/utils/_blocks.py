"""One meaning of ``blocks`` for every estimator and function."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from skvcopula.utils._typing import Array, Blocks, Labels
from skvcopula.utils._validation import column_labels, describe_column, find_column

_FORMS = (
    "None, sizes such as [2, 3], lists of columns such as [[0, 3], [1, 2]], or a dict "
    "from a block's name to its columns"
)


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _named_groups(blocks: Any) -> dict[str, list[Any]]:
    """Bring every form of ``blocks`` but None to a dict of lists of columns."""
    if isinstance(blocks, Mapping):
        return {str(k): list(v) if _is_list(v) else [v] for k, v in blocks.items()}
    items = list(blocks) if _is_list(blocks) else []
    if items and all(isinstance(size, Integral) and int(size) > 0 for size in items):
        ends = np.cumsum(items)
        items = [range(end - size, end) for end, size in zip(ends, items, strict=True)]
    if not items or not all(_is_list(item) for item in items):
        raise ValueError(f"blocks must be {_FORMS}; got {blocks!r}.")
    return {f"block{k}": list(item) for k, item in enumerate(items)}


def resolve_blocks(
    blocks: Blocks, n_columns: int, labels: Labels = None
) -> tuple[list[Array], list[str]]:
    """Return each block's column positions and name, having checked the partition."""
    if blocks is None:
        names = [f"x{j}" for j in range(n_columns)] if labels is None else labels
        return [np.array([j]) for j in range(n_columns)], [str(n) for n in names]
    groups = _named_groups(blocks)
    owner: dict[int, str] = {}
    positions = []
    for name, keys in groups.items():
        if not keys:
            raise ValueError(f"Block {name!r} is empty. Give it a column or remove it.")
        found = [find_column(k, n_columns, labels, f"Block {name!r}") for k in keys]
        for j in found:
            if j in owner:
                raise ValueError(
                    f"Blocks overlap: {describe_column(j, labels)} is in {owner[j]!r} "
                    f"and again in {name!r}. Put each column in exactly one block."
                )
            owner[j] = name
        positions.append(np.array(found))
    missing = [describe_column(j, labels) for j in range(n_columns) if j not in owner]
    if missing:
        raise ValueError(
            f"The blocks miss {', '.join(missing[:10])}. Put each column in exactly "
            "one block, or drop it from the data."
        )
    return positions, list(groups)


def set_blocks(estimator: Any) -> None:
    """Set ``blocks_`` and ``block_names_`` on an estimator that has seen its data."""
    estimator.blocks_, estimator.block_names_ = resolve_blocks(
        estimator.blocks, estimator.n_features_in_, column_labels(estimator)
    )


def columns_of_blocks(blocks: Blocks) -> tuple[int, Labels]:
    """Return the number of columns that blocks imply, and any names, in their order."""
    keys = [key for group in _named_groups(blocks).values() for key in group]
    named = all(isinstance(key, str) for key in keys)
    return len(keys), list(dict.fromkeys(keys)) if named else None


def block_of_column(blocks: list[Array]) -> Array:
    """Return, for each column, the number of its block."""
    owner = np.empty(sum(map(len, blocks)), dtype=np.intp)
    for k, block in enumerate(blocks):
        owner[block] = k
    return owner


def group_by_size(blocks: list[Array]) -> list[Array]:
    """Stack the blocks of each size, one row a block, for vectorised work."""
    sizes = sorted({len(block) for block in blocks})
    return [np.array([b for b in blocks if len(b) == size]) for size in sizes]
