"""What follows from a model's log densities and its number of parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import DensityMixin

from skvcopula.utils._typing import Array, Table


class LikelihoodMixin(DensityMixin):
    """The mean log density, and the information criteria."""

    n_parameters_: int
    score_samples: Callable[..., Array]

    def score(self, X: Table, y: Any = None) -> float:
        """Return the mean log density of the rows of ``X``."""
        return float(self.score_samples(X).mean())

    def aic(self, X: Table) -> float:
        """Return Akaike's information criterion on ``X``; lower is better."""
        return float(-2 * self.score_samples(X).sum() + 2 * self.n_parameters_)

    def bic(self, X: Table) -> float:
        """Return the Bayesian information criterion on ``X``; lower is better."""
        scores = self.score_samples(X)
        return float(-2 * scores.sum() + np.log(len(scores)) * self.n_parameters_)
