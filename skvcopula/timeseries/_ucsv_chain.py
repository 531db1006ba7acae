"""One Markov chain for the UCSV copula (Smith, Algorithm 2)."""

import numpy as np

from skvcopula.utils._typing import Array

NAMES = ("rho_mu", "sigma2_mu", "rho_zeta", "sigma2_zeta")
#: Moves of the parameters for each draw of the states.
_N_MOVES = 4
#: A chain keeps at most so many paths of each state, and fewer if they are very long.
_MAX_PATHS, _MIN_PATHS, _MAX_VALUES = 250, 25, 2_500_000


def run_chain(
    depths: Array, n_warmup: int, n_draws: int, rng: np.random.Generator
) -> dict[str, Array]:
    """Return every draw of the parameters, and evenly thinned paths of the states."""
    from skvcopula.timeseries import _ucsv_kernel as kernel

    n, order = len(depths), np.abs(depths).argsort()
    x = np.array([1.2, 0.0, 1.2, -1.8]) + rng.uniform(-0.6, 0.6, 4)
    theta, latent = np.empty(4), np.empty((2, n))
    kernel.set_theta(x, theta)
    table = kernel.tabulate_margin(theta, np.abs(depths).max(), kernel.SAMPLER_STEP)
    kernel.to_latent(table, depths, order, latent)
    states = np.zeros((2, n))
    states[1] = kernel.stationary_law(theta)[1]
    shapes = np.array([np.eye(4), np.eye(4)]) / np.sqrt(n)

    n_paths = min(max(min(_MAX_PATHS, _MAX_VALUES // n), _MIN_PATHS), n_draws)
    thin = n_draws // n_paths
    draws, paths = np.empty((4, n_draws)), np.empty((2, n_paths, n), dtype=np.float32)
    for step in range(-n_warmup - 5, n_draws):
        # The states need a few draws before they can say anything of the parameters.
        n_moves = _N_MOVES if step >= -n_warmup else 0
        rate = min(1.0, 8 * (step + n_warmup + 6) ** -0.6) if step < 0 else 0.0
        normal = rng.standard_normal(2 * n + 4 * n_moves)
        uniform = 1 - rng.random(n + 1 + n_moves)
        kernel.sweep(
            depths, order, x, shapes, rate, normal, uniform, states, latent, theta
        )
        if step >= 0:
            draws[:, step] = theta
            if step % thin == 0 and step // thin < n_paths:
                paths[:, step // thin] = states[0], np.exp(states[1] / 2)
    return dict(zip((*NAMES, "level", "volatility"), (*draws, *paths), strict=True))
