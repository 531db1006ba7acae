"""One Markov chain for the UCSV copula (Smith, Algorithm 2)."""

import numpy as np

from skvcopula.utils._typing import Array

NAMES = ("rho_mu", "sigma2_mu", "rho_zeta", "sigma2_zeta")
#: Moves of the parameters for each draw of the states.
_N_MOVES = 3
#: A chain keeps at most so many paths of each state, and fewer if they are very long.
_MAX_PATHS, _MIN_PATHS, _MAX_VALUES = 250, 25, 2_500_000


class Tuning:
    """What a chain learns in its warm-up, and then holds fixed.

    ``shape`` and ``angle`` size the moves of the parameters and of the log variance.
    ``sights`` are normal stand-ins for what each row says about its log variance.
    """

    def __init__(self, n: int) -> None:
        self.shape, self.angle = 2 * np.eye(4) / np.sqrt(n), 3 / np.sqrt(n + 9)
        self.sights = np.zeros((2, n))

    def steps(self, pushes: Array) -> Array:
        """Turn standard normal rows into moves."""
        steps = np.full((len(pushes), 5), self.angle)
        steps[:, :4] = pushes @ self.shape.T
        return steps

    def learn_moves(self, pushes: Array, chances: Array, age: int) -> None:
        """Head for a quarter of the moves accepted, in each direction (Vihola)."""
        rate = min(1.0, 6 * age**-0.6)
        stretch = np.sqrt(1 + rate * (chances[:, 0] - 0.25)) - 1
        weighted = pushes.T * (stretch / (pushes**2).sum(axis=1))
        self.shape += self.shape @ weighted @ pushes
        growth = np.exp(rate * (chances[:, 1].mean() - 0.3) / 2)
        self.angle = min(self.angle * growth, np.pi / 2)

    def learn_sights(self, z: Array, theta: Array, states: Array, age: int) -> None:
        """Match the mean slope of the log likelihood, and roughly its curvature."""
        mu, zeta = states
        noise = np.exp(zeta)
        # The level is known from its neighbours to about this variance.
        doubt = theta[1] / 2 + np.sqrt(theta[1] * noise) / 2
        precision = (noise / (noise + doubt)) ** 2 / 2
        slope = ((z - mu) ** 2 / noise - 1) / 2
        relative = zeta - 2 * np.log(np.abs(z).mean())
        found = np.array([precision, slope + precision * relative])
        # Half of it, since the stand-in must also serve away from the mean.
        self.sights += (found / 2 - self.sights) * min(1.0, 2.5 / age)


def run_chain(
    depths: Array, n_warmup: int, n_draws: int, rng: np.random.Generator
) -> dict[str, Array]:
    """Return every draw of the parameters, and evenly thinned paths of the states."""
    from skvcopula.timeseries import _ucsv_kernel as kernel

    n, order = len(depths), np.abs(depths).argsort()
    x = np.array([1.2, 0.0, 1.2, 0.3]) + rng.uniform(-0.6, 0.6, 4)
    theta, latent, states = np.empty(4), np.empty((2, n)), np.empty((2, n))
    kernel.set_theta(x, theta)
    table = kernel.tabulate_margin(theta, np.abs(depths).max(), kernel.SAMPLER_STEP)
    kernel.to_latent(table, depths, order, latent)
    states[1] = kernel.stationary_law(theta)[1]
    tuning = Tuning(n)

    n_paths = min(max(min(_MAX_PATHS, _MAX_VALUES // n), _MIN_PATHS), n_draws)
    thin = n_draws // n_paths
    draws, paths = np.empty((4, n_draws)), np.empty((2, n_paths, n), dtype=np.float32)
    for age, step in enumerate(range(-n_warmup, n_draws), 1):
        normal = rng.standard_normal((2 + _N_MOVES, n))
        pushes = rng.standard_normal((_N_MOVES, 4))
        kernel.draw_states(latent[0], theta, states, normal[:2], 1 - rng.random(n + 1))
        if step < 0:
            tuning.learn_sights(latent[0], theta, states, age)
        else:
            draws[:, step] = theta
            if step % thin == 0 and step // thin < n_paths:
                paths[:, step // thin] = states[0], np.exp(states[1] / 2)
        current = x, theta, states[1], latent
        moves = tuning.steps(pushes), normal[2:], rng.random((_N_MOVES, 2))
        chances = kernel.draw_parameters(depths, order, tuning.sights, *current, *moves)
        if step < 0:
            tuning.learn_moves(pushes, chances, age)
    return dict(zip((*NAMES, "level", "volatility"), (*draws, *paths), strict=True))
