"""
What the margins alone imply
============================

Two desks report their own losses, and two arms of a trial their own outcomes. Neither
says how the two sides move together. Bounds give what holds for every copula, and how
much a little more knowledge is worth.
"""

# %%
# The value at risk of two desks
# ------------------------------
# A fitted model gives one figure. The bounds show how much of it is the copula's doing.
from importlib.util import find_spec

import numpy as np
import pandas as pd
from scipy import stats

from skvcopula import TreatmentEffectBounds, VectorCopulaDensity
from skvcopula.bounds import (
    PartialKnowledge,
    margin_from_call_prices,
    option_price_bounds,
    portfolio_risk,
    value_at_risk_bounds,
)
from skvcopula.plotting import BoundsDisplay, TreatmentEffectDisplay

rng = np.random.default_rng(0)
shocks = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], size=1500)
losses = pd.DataFrame({"credit": np.exp(0.7 * shocks[:, 0]), "market": shocks[:, 1]})
density = VectorCopulaDensity(copula="gaussian").fit(losses)

levels = 1 - np.geomspace(0.5, 0.01, 7)
known = PartialKnowledge(positive_quadrant=True, tau=0.59)
anything = value_at_risk_bounds(density.margins_, levels)
model = portfolio_risk(density, levels, random_state=0).value_at_risk
table = {"best": anything.lower, "model": model, "worst": anything.upper}
print(pd.DataFrame(table, index=levels.round(3)).iloc[::3].round(2))

# %%
# An option on two assets
# -----------------------
# Calls on each asset fix its risk-neutral law, and so a range for a basket's price.
strikes = np.arange(50.0, 205, 5)
assets = []
for volatility in 0.2, 0.3:
    d = np.log(100 / strikes) / volatility + volatility / 2
    calls = 100 * stats.norm.cdf(d) - strikes * stats.norm.cdf(d - volatility)
    assets.append(margin_from_call_prices(strikes, calls, forward=100))
for name, knowledge in ("any copula", None), ("with knowledge", known):
    lower, upper = option_price_bounds("basket_call", assets, 200, knowledge=knowledge)
    print(f"basket call, {name}: {lower:.2f} to {upper:.2f}")

# %%
# Who gains from a treatment
# --------------------------
# The baseline score explains most of the outcome, so it narrows the bounds.
baseline = rng.normal(size=(1200, 1))
treated = rng.random(1200) < 0.5
outcome = 3 * baseline[:, 0] + rng.normal(size=1200) + 2 * treated
trials = {
    name: TreatmentEffectBounds(cv=2, random_state=0).fit(X, outcome, treatment=treated)
    for name, X in [("arms alone", None), ("with the baseline", baseline)]
}
for name, trial in trials.items():
    bound = trial.share_gaining().lower
    sure = trial.share_gaining(confidence_level=0.95).lower
    print(f"{name}: at least {bound:.0%} gain ({sure:.0%} with 95% confidence)")

# %%
if find_spec("matplotlib"):
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    BoundsDisplay.from_estimator(density, level=levels, knowledge=known, ax=left)
    for trial in trials.values():
        TreatmentEffectDisplay.from_estimator(trial, ax=right)
    plt.show()
