"""The four real tables on which held-out densities are compared."""

import numpy as np
import pandas as pd
from outlier_sets import SHARED
from sklearn.model_selection import train_test_split


def tables():
    """Yield a name, blocks, and the standardised 70/30 split of each table."""
    closes = pd.read_csv(SHARED / "index_closes.csv", index_col=0, parse_dates=True)
    stocks = pd.read_csv(SHARED / "dow_jones_closes.csv", index_col=0)
    frames = {
        "index returns": np.log(closes.resample("W-FRI").last()).diff().dropna(),
        "Dow Jones": np.log(stocks).diff().dropna(),
        "uranium": pd.read_csv(SHARED / "uranium.csv"),
        "power plant": pd.read_csv(SHARED / "regression" / "power-plant.csv"),
    }
    for name, frame in frames.items():
        train, test = train_test_split(frame.to_numpy(), test_size=0.3, random_state=0)
        mean, deviation = train.mean(axis=0), train.std(axis=0)
        yield name, (train - mean) / deviation, (test - mean) / deviation
