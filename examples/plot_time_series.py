"""
Dependence that moves
=====================

Filter the returns of two stock indices, rank the residuals, and let the dependence
between them follow the past. The data are the daily closes of the S&P 500 and the
NASDAQ Composite that ship with the ``arch`` package.
"""

# %%
# One pipeline, cross-validated in time
# -------------------------------------
# Each test fold continues the volatility and the dependence of its training fold.
from importlib.util import find_spec

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline

from skvcopula import (
    DynamicVectorCopula,
    GarchTransformer,
    KendallVectorCopula,
    VectorRankTransformer,
)
from skvcopula.plotting import DependencePathDisplay, ForecastDisplay

closes = {"S&P 500": sp500.load()["Close"], "NASDAQ": nasdaq.load()["Close"]}
returns = 100 * np.log(pd.DataFrame(closes)).diff()["2005":]

for copula in KendallVectorCopula(), DynamicVectorCopula():
    pipe = make_pipeline(
        GarchTransformer(variance="gjr"), VectorRankTransformer(), copula
    )
    pipe.set_output(transform="pandas")
    score = cross_val_score(pipe, returns, cv=TimeSeriesSplit(3)).mean()
    print(f"{type(copula).__name__}: held-out log density {score:.3f}")

# %%
# The risk of the next ten days
# -----------------------------
# Simulated ranks go back through the pipeline, and become paths of returns that start
# from the last day's volatility.
garch, ranks, copula = pipe.fit(returns)
U = copula.forecast(10, n_paths=5000, random_state=0).paths
residuals = ranks.inverse_transform(U.reshape(-1, 2))
paths = garch.inverse_transform(np.reshape(residuals, U.shape))
portfolio = paths.mean(axis=2).cumsum(axis=1)
print(f"Ten-day 99% VaR of an even split: {-np.quantile(portfolio[:, -1], 0.01):.1f}%")

# %%
# Volatility, dependence and the forecast
# ---------------------------------------
if find_spec("matplotlib"):
    import matplotlib.pyplot as plt

    figure, (top, middle, bottom) = plt.subplots(
        3, figsize=(8, 8), layout="constrained"
    )
    garch.volatility_path().plot(
        ax=top, lw=0.8, xlabel="", ylabel="Daily volatility (%)"
    )
    DependencePathDisplay.from_estimator(pipe, ax=middle)
    ForecastDisplay.from_paths(portfolio, names=["Portfolio return (%)"], ax=bottom)
    plt.show()
