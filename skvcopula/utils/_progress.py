"""Progress bars, and loops through joblib that show one."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

T = TypeVar("T")


def progress(
    items: Iterable[T], *, verbose: int, description: str, total: int | None = None
) -> Iterable[T]:
    """Iterate, with a progress bar if ``verbose``."""
    if not verbose:
        return items
    from tqdm.auto import tqdm

    return tqdm(items, desc=description, total=total)


def parallel_map(
    function: Callable[[Any], T],
    items: Sequence[Any],
    *,
    n_jobs: int | None,
    verbose: int = 0,
    description: str = "",
    prefer: str | None = None,
) -> list[T]:
    """Apply a function to each item on the active joblib backend, keeping the order."""
    streams = verbose and get_active_backend(prefer)[0].supports_return_generator
    run = Parallel(n_jobs, prefer=prefer, return_as="generator" if streams else "list")
    results = run(delayed(function)(item) for item in items)
    return list(
        progress(results, verbose=verbose, description=description, total=len(items))
    )
