"""Small staggered experiments, and slow literal versions of the paper's formulas."""

import numpy as np
import pandas as pd

FORMULA = "Y ~ x + z"
NEVER = np.inf


def panel_frame(n=60, starts=(1, 2, 3, 4, NEVER), periods=4, effects=1.0, seed=0, stops=None):
    """The effect is `effects` at each lag, times 1 + x/2. `stops` is a crossover's switch."""
    random = np.random.default_rng(seed)
    units = pd.DataFrame(
        {
            "id": np.arange(n) + 101,
            "start": random.permutation(np.resize(np.array(starts, dtype=float), n)),
            "x": random.normal(size=n),
            "z": random.uniform(size=n),
            "site": random.choice(["a", "b", "c"], n),
        }
    )
    frame = units.merge(pd.DataFrame({"period": np.arange(periods) + 1}), how="cross")
    lag = frame["period"] - frame["start"]
    exposed = lag >= 0
    if stops:
        exposed &= (frame["start"] == stops) | (frame["period"] < stops)
    effect = np.resize(effects, periods)[lag.clip(lower=0).astype(int)] * (1 + frame["x"] / 2)
    noise = random.normal(size=len(frame))
    frame["Y"] = frame["x"] + 0.3 * frame["period"] + exposed * effect + noise
    return frame.replace({"start": {NEVER: np.nan}})


def wide(frame):
    """Outcomes, starts (infinite for never) and the design of FORMULA, in the order of the ids."""
    units = frame.groupby("id").first()
    outcomes = frame.pivot(index="id", columns="period", values="Y").to_numpy()
    design = np.column_stack([np.ones(len(units)), units["x"], units["z"]])
    return outcomes, units["start"].fillna(NEVER).to_numpy(), design


def residuals(outcomes, design):
    return outcomes - design @ np.linalg.lstsq(design, outcomes)[0]


def g_matrix(start, starts, periods):
    """G(a), with periods counted from 1."""
    matrix = np.zeros((periods, periods))
    for t in range(1, periods + 1):
        for lag in range(t):
            matrix[t - 1, lag] = (start == t - lag) - np.mean(starts == t - lag)
    return matrix


def pair_statistic(name, t, lag, starts, outcomes, residual, effects):
    u = t + lag
    treated, controls = starts == t, starts > u
    if name in ("dm", "cdm"):
        values = (outcomes if name == "dm" else residual)[:, u - 1]
        return values[treated].mean() - values[controls].mean()
    delta = sum(np.mean(starts == a) * effects[:, u - a] for a in range(1, u + 1))
    excess, tau = residual[:, u - 1] + delta, effects[:, lag]
    if name == "likelihood":
        return np.sum(treated * (tau * excess - tau**2 / 2))
    return np.mean(
        tau + treated * (excess - tau) / treated.mean() - controls * excess / controls.mean()
    )


def global_statistic(name, starts, outcomes, residual, effects):
    periods = outcomes.shape[1]
    return np.mean(
        [
            np.mean(
                [
                    pair_statistic(name, t, lag, starts, outcomes, residual, effects)
                    for t in range(1, periods - lag + 1)
                ]
            )
            for lag in range(periods)
        ]
    )
