"""Small trials with every kind of outcome."""

import numpy as np
import pandas as pd
from scipy.special import expit

OUTCOMES = {"gaussian": "y", "binomial": "event", "poisson": "count"}


def people(rows, arms=2, seed=0):
    """`arms=1` gives historical controls."""
    random = np.random.default_rng([seed, arms, rows])
    arm = random.permutation(np.arange(rows) % arms)
    w1, w2, x = random.normal(size=(3, rows))
    site = random.integers(3, size=rows)
    signal = 0.8 * w1 - 0.5 * w2 + 0.3 * x + 0.3 * site + 0.3 * arm * (1 + 0.5 * w1) - 0.4
    exposure = random.uniform(0.5, 2, rows)
    failure, censoring = random.exponential(np.exp(-signal)), random.exponential(3, rows)
    return pd.DataFrame(
        {
            "A": arm,
            "w1": w1,
            "w2": w2,
            "x": x,
            "site": np.array(["east", "north", "south"])[site],
            "exposure": exposure,
            "y": signal + random.normal(size=rows) * (1 + 0.3 * np.abs(w1)),
            "event": random.binomial(1, expit(signal)),
            "count": random.poisson(exposure * np.exp(signal / 2)),
            "time": np.ceil(10 * np.minimum(failure, censoring)),
            "status": (failure < censoring).astype(int),
        }
    )
