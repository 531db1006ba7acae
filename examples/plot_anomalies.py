"""
Outliers with a reason, and a stress test
=========================================

A pump has two sensors on its motor and two on its outlet. ``CopulaOutlierDetector``
finds three kinds of fault and tells them apart. ``VectorCopulaDensity`` then says what
the outlet does when the motor runs fast.
"""

# %%
# Three faults
# ------------
# In the first reading the pressure is out of range. In the second the motor draws too
# much power for its speed. In the third, motor and outlet are each fine, but the pump
# turns fast and moves little.
from importlib.util import find_spec

import numpy as np
import pandas as pd

from skvcopula import CopulaOutlierDetector, VectorCopulaDensity
from skvcopula.plotting import OutlierExplanationDisplay

rng = np.random.default_rng(0)
speed = rng.normal(1, 0.15, 2000)
flow = speed + rng.normal(0, 0.05, 2000)
readings = pd.DataFrame(
    {
        "speed": speed,
        "power": speed**3 * rng.lognormal(0, 0.08, 2000),
        "flow": flow,
        "pressure": flow**2 * rng.lognormal(0, 0.1, 2000),
    }
)
train, new = readings[:1000], readings[1000:]
blocks = {"motor": ["speed", "power"], "outlet": ["flow", "pressure"]}
faults = pd.DataFrame(
    [[1.0, 1.0, np.nan, 4.0], [0.9, 1.4, 0.9, 0.8], [1.2, 1.7, 0.85, 0.7]],
    index=["pressure spike", "worn motor", "blocked pipe"],
    columns=readings.columns,
)

detector = CopulaOutlierDetector(blocks).fit(train)
terms = detector.explain(faults, relative=True)
print(faults.assign(p_value=detector.p_values(faults), reason=terms.idxmin(axis=1)))
print(f"Normal readings flagged at 1%: {np.mean(detector.p_values(new) <= 0.01):.1%}")

# %%
# Each term is measured from a typical reading, so the lowest bar is the reason.
# The flow is missing from the first reading, which is scored on the other sensors.
if find_spec("matplotlib"):
    import matplotlib.pyplot as plt

    _, (top, bottom) = plt.subplots(2, 3, figsize=(13, 7), layout="constrained")
    views = [("speed", "pressure"), ("speed", "power"), ("speed", "flow")]
    for name, (x, y), ax in zip(faults.index, views, top, strict=True):
        ax.plot(train[x], train[y], ".", color="0.6", markersize=2)
        ax.plot(faults.loc[name, x], faults.loc[name, y], "kX", markersize=10)
        ax.set(xlabel=x, ylabel=y, title=name)
    for name, ax in zip(faults.index, bottom, strict=True):
        OutlierExplanationDisplay.from_estimator(detector, faults.loc[name], ax=ax)
    plt.show()

# %%
# A stress test
# -------------
# Draws given the speed follow the pump's laws: the flow is about the speed, the
# pressure about its square, and the power about its cube.
density = VectorCopulaDensity(blocks, copula="mixture").fit(train)
draws = density.sample(5000, given={"speed": 1.25}, random_state=0)
print(f"Held-out log density: {density.score(new):.2f}")
print(draws.quantile([0.05, 0.5, 0.95]).round(2))
