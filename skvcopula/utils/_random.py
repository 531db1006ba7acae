"""Random number generators from any form of ``random_state``."""

import numpy as np

from skvcopula.utils._typing import RandomState


def make_rng(random_state: RandomState) -> np.random.Generator:
    """Return a generator; a generator or RandomState that is passed in advances."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1, size=4))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "random_state must be None, a non-negative integer or a numpy generator; "
            f"got {random_state!r}."
        ) from error


def spawn_seeds(random_state: RandomState, n_seeds: int) -> list[int]:
    """Return seeds for independent tasks, in the range that scikit-learn accepts."""
    return make_rng(random_state).choice(2**32, n_seeds, replace=False).tolist()
