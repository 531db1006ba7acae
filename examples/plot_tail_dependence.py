"""
Stocks crash while fear soars
=============================

Joint crashes and joint booms are two of the orthants. With the VIX beside two stock
indices, both are empty: the indices fall while the VIX jumps, and the reverse. The
daily closes of 2014 to 2018 come with the ``arch`` package, from Yahoo Finance.
"""

# %%
# Which extremes come together?
# -----------------------------
# Each letter is a column's side: ``L`` for its lower tail and ``U`` for its upper.
from importlib.util import find_spec

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500, vix
from sklearn.model_selection import GridSearchCV

from skvcopula import AssociatedCopula, KendallVectorCopula, make_copula_pipeline
from skvcopula.dependence import (
    block_dependence,
    complement_symmetry_test,
    independence_test,
    quantile_dependence,
    tail_dependence_table,
)
from skvcopula.preprocessing import list_orthants

closes = {
    "sp500": sp500.load()["Adj Close"],
    "nasdaq": nasdaq.load()["Adj Close"],
    "vix": vix.load()["vix"],
}
returns = np.log(pd.DataFrame(closes).dropna()).diff().dropna()
print(tail_dependence_table(returns).round(3))

# %%
# Is a crash the mirror image of a rally?
# ---------------------------------------
# An elliptical copula would say so. The p-values and intervals here take the days as
# independent; for a formal study, first remove the clustering of volatility with
# :class:`~skvcopula.GarchTransformer`.
print(complement_symmetry_test(returns, {"vix": "U"}, random_state=0))

# %%
# The two indices as one block
# ----------------------------
blocks = {"stocks": ["sp500", "nasdaq"], "fear": ["vix"]}
print(block_dependence(returns, blocks).round(2))
print(independence_test(returns, blocks, random_state=0))

# %%
# Choose the orthant and the family together
# ------------------------------------------
# Reflection preserves density, so held-out scores compare them all. The candidates are
# the two orthants that the table points to.
pipeline = make_copula_pipeline(AssociatedCopula(KendallVectorCopula()))
grid = {
    "copula__orthant": [o for o in list_orthants(3) if o[0] == o[1] != o[2]],
    "copula__copula__family": ["clayton", "gumbel", "student"],
}
search = GridSearchCV(pipeline, grid, cv=3).fit(returns)
copula = search.best_estimator_[-1]
scores = pd.DataFrame(search.cv_results_["params"])
print(scores.assign(score=search.cv_results_["mean_test_score"]).round(3))
chance = copula.orthant_probability(
    pd.DataFrame({"sp500": [0.01], "nasdaq": [0.01], "vix": [0.99]}), {"vix": "U"}
)
print(f"All three pass their 1% quantiles on one day in {1 / chance[0]:.0f}.")

# %%
# Quantile dependence, in the data and in the model
# -------------------------------------------------
names = {"LLU": "stocks fall, VIX jumps", "UUL": "stocks rise, VIX drops"}
observed = quantile_dependence(returns, orthants=list(names))
fitted = quantile_dependence(copula, orthants=list(names))

if find_spec("matplotlib"):
    import matplotlib.pyplot as plt

    _, ax = plt.subplots(layout="constrained")
    for (orthant, name), color in zip(names.items(), ["C3", "C0"], strict=True):
        data, model = (t[t["orthant"] == orthant] for t in (observed, fitted))
        ax.plot("threshold", "coefficient", data=data, color=color, label=name)
        ax.fill_between(
            "threshold",
            "lower",
            "upper",
            data=data,
            color=color,
            alpha=0.15,
            label=None,
        )
        ax.plot(model["threshold"], model["coefficient"], "--", color=color)
    ax.set(
        xlabel="size of each tail", ylabel="share of a tail that is joint", ylim=(0, 1)
    )
    ax.set_title("Data with 95% intervals, and the chosen copula (dashed)")
    ax.legend()
    plt.show()
