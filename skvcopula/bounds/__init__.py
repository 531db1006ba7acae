"""What the margins alone imply, when the copula is unknown or only partly known."""

from skvcopula.bounds._distribution import frechet_hoeffding_bounds, makarov_bounds
from skvcopula.bounds._expectation import correlation_bounds, expectation_bounds
from skvcopula.bounds._knowledge import PartialKnowledge
from skvcopula.bounds._options import margin_from_call_prices, option_price_bounds
from skvcopula.bounds._portfolio import PortfolioRisk, portfolio_risk
from skvcopula.bounds._result import Bounds
from skvcopula.bounds._risk import expected_shortfall_bounds, value_at_risk_bounds
from skvcopula.bounds._subsampling import bounds_confidence_interval
from skvcopula.bounds._treatment import TreatmentEffectBounds

__all__ = [
    "Bounds",
    "PartialKnowledge",
    "PortfolioRisk",
    "TreatmentEffectBounds",
    "bounds_confidence_interval",
    "correlation_bounds",
    "expectation_bounds",
    "expected_shortfall_bounds",
    "frechet_hoeffding_bounds",
    "makarov_bounds",
    "margin_from_call_prices",
    "option_price_bounds",
    "portfolio_risk",
    "value_at_risk_bounds",
]
