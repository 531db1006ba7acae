"""
Predictive distributions with a regression copula
=================================================

``RegressionCopula`` predicts a whole distribution for each row. Here it follows a
skewed response whose spread changes, and then picks covariates on real data.
"""

# %%
# A skewed response
# -----------------
# The second covariate is noise. The defaults need no tuning.
from importlib.util import find_spec

import numpy as np
from sklearn.datasets import load_diabetes

from skvcopula import RegressionCopula
from skvcopula.plotting import PredictiveCalibrationDisplay, PredictiveDensityDisplay
from skvcopula.regression import log_scorer, neg_crps_scorer

rng = np.random.default_rng(0)
X = rng.uniform(0, 6, size=(2000, 2))
y = 2 * np.sin(1.5 * X[:, 0]) + rng.gamma(4, 0.2 + 0.2 * X[:, 0])
X_train, X_test, y_train, y_test = X[:1000], X[1000:], y[:1000], y[1000:]

model = RegressionCopula().fit(X_train, y_train)
lower, upper = model.predict_interval(X_test, 0.9).T
print(f"90% intervals cover {np.mean((lower <= y_test) & (y_test <= upper)):.1%}")
print(f"CRPS {-neg_crps_scorer(model, X_test, y_test):.3f}")
print(f"Log score {log_scorer(model, X_test, y_test):.3f}")
print(f"Log score without covariates {model.margin_.score(y_test):.3f}")

# %%
# The covariate moves the location, the spread and the shape. If the predictions are
# calibrated, the predictive probabilities of held-out responses are uniform.
if find_spec("matplotlib"):
    import matplotlib.pyplot as plt

    _, (fan, shapes, check) = plt.subplots(
        1, 3, figsize=(12, 3.6), layout="constrained"
    )
    x = np.linspace(0, 6, 200)
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    quantiles = model.predict_quantiles(np.c_[x, np.full(200, 3.0)], levels).T
    fan.plot(X_test[:, 0], y_test, ".", color="0.6", markersize=2)
    fan.fill_between(x, quantiles[0], quantiles[4], color="C0", alpha=0.2, label="90%")
    fan.fill_between(x, quantiles[1], quantiles[3], color="C0", alpha=0.4, label="50%")
    fan.plot(x, quantiles[2], color="C0", label="median")
    fan.set(xlabel="x0", ylabel="y", title="Quantiles and held-out rows")
    fan.legend()

    PredictiveDensityDisplay.from_estimator(model, X_test, y_test, n_rows=3, ax=shapes)
    PredictiveCalibrationDisplay.from_estimator(model, X_test, y_test, ax=check)
    plt.show()

# %%
# Which covariates matter?
# ------------------------
# On the diabetes data of Efron, Hastie, Johnstone and Tibshirani, a spike-and-slab
# prior gives each covariate a probability of being in the model.
X, y = load_diabetes(return_X_y=True, as_frame=True)
selector = RegressionCopula(
    basis="linear", prior="spike_slab", inference="mcmc", random_state=0
).fit(X, y)
print(selector.summary().loc[X.columns].round(2).to_string())
