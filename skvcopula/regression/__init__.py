"""Distributional regression: a margin for the response, and a copula process."""

from skvcopula.regression._regressor import RegressionCopula
from skvcopula.regression._scorers import log_scorer, neg_crps_scorer

__all__ = ["RegressionCopula", "log_scorer", "neg_crps_scorer"]
