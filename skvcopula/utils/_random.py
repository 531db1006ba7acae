"""Generators from any form of ``random_state``, and draws that they lack."""

from functools import lru_cache

import numpy as np

from skvcopula.utils._typing import Array, RandomState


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


def log_gamma_draws(shape: float | Array, size: int, rng: np.random.Generator) -> Array:
    """Draw logs of Gamma(shape) variables, which underflow when the shape is small."""
    boosted = np.log(rng.standard_gamma(shape + 1, size))
    return boosted - rng.standard_exponential(size) / shape


@lru_cache(maxsize=16)
def sobol_points(n_points: int, d: int) -> Array:
    """Return a fixed scrambled Sobol set in the open cube, for integration."""
    from scipy.stats import qmc

    points = qmc.Sobol(d, seed=0).random(n_points) + 2.0**-31
    points.flags.writeable = False
    return points
