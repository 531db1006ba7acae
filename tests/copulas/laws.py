"""An auxiliary law as a user would write one, whose copula is known."""

from types import SimpleNamespace

import numpy as np
from scipy.special import gammaln


class LogGammaRatio:
    """Minus the logs of exponentials over one gamma variable.

    Its copula is Clayton's with ``theta = 1 / shape``. The margins give only a density.
    """

    def __init__(self, shape, d=2):
        self.shape, self.d = shape, d

    @property
    def margins(self):
        return SimpleNamespace(logpdf=lambda x: self.logpdf(x[:, None]))

    def logpdf(self, X):
        power, top = self.shape + X.shape[1], np.maximum(-X.T, 0).max(axis=0)
        total = top + np.log(np.exp(-top) + sum(np.exp(-x - top) for x in X.T))
        return gammaln(power) - gammaln(self.shape) - sum(X.T) - power * total

    def rvs(self, size, random_state):
        frailty = random_state.gamma(self.shape, size=(size, 1))
        return np.log(frailty / random_state.exponential(size=(size, self.d)))
