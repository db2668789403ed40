"""Trials that are minimized, randomized in blocks or by cluster, each with its true effect."""

import numpy as np
import pandas as pd
from scipy import special

from procova.estimation.minimization import Minimizer

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
SIZES = np.arange(10, 91)


def _risk(predictor, spread):
    """The mean of expit(predictor + spread Z), for a standard normal Z."""
    return special.expit(np.add.outer(predictor, spread * _NODES)) @ _WEIGHTS / _WEIGHTS.sum()


def _with_outcome(frame, predictor, family, random):
    if family == "gaussian":
        return frame.assign(y=predictor + random.normal(size=len(frame)))
    return frame.assign(y=random.binomial(1, special.expit(predictor)))


def minimized(random, count, n=200, ratio=1, family="gaussian", effect=0.5):
    """`count` trials whose two factors matter only together; and the true difference."""
    factors = random.integers(0, 2, (count, n, 2))
    arms = Minimizer(factors, 0.8, (1, ratio)).draw(random, count)
    frames = []
    for (z, g), arm in zip(factors.transpose(0, 2, 1), arms, strict=True):
        x = random.normal(size=n)
        frame = pd.DataFrame({"A": arm, "z": z, "g": g, "x": x, "entry": np.arange(n)})
        predictor = effect * arm + 0.7 * x + np.where(z == g, 1.2, -1.2)
        frames.append(_with_outcome(frame, predictor, family, random))
    base = np.array([1.2, -1.2])
    risks = _risk(base + effect, 0.7) - _risk(base, 0.7)
    return frames, effect if family == "gaussian" else risks.mean()


def clustered(random, count, clusters=12, family="gaussian", effect=0.5, stratum_size=None):
    """Larger clusters have larger effects. Also returns the truth for each kind of average."""
    frames, size = [], stratum_size or clusters
    for _ in range(count):
        sizes, strata = random.choice(SIZES, clusters), np.arange(clusters) // size
        arms = random.permuted(np.arange(clusters).reshape(-1, size) % 2, axis=1).ravel()
        shared = 0.35 * random.normal(size=clusters)
        if stratum_size:  # the strata then hold most of the clusters' variance
            shared = 0.3 * random.normal(size=clusters)[strata] + 0.18 / 0.35 * shared
        own = np.repeat(np.arange(clusters), sizes)
        x = random.normal(size=len(own))
        frame = pd.DataFrame({"A": arms[own], "site": own, "stratum": strata[own], "x": x})
        predictor = (effect * arms * sizes / 50 + shared)[own] + 0.7 * x - 0.5
        frames.append(_with_outcome(frame, predictor, family, random))
    effects, spread = effect * SIZES / 50, np.hypot(0.7, 0.35)
    if family != "gaussian":
        effects = _risk(effects - 0.5, spread) - _risk(-0.5, spread)
    return frames, {"participant": np.average(effects, weights=SIZES), "cluster": effects.mean()}


def blocked(random, count, n=32, block=(0, 0, 1, 1)):
    """No effect, skewed outcomes, and a drift over the order of entry."""
    frames = []
    for _ in range(count):
        arms = random.permuted(np.tile(block, (n // len(block), 1)), axis=1).ravel()
        x, entry = random.normal(size=n), np.arange(n)
        y = x + 4 * entry / n + random.exponential(size=n)
        frames.append(pd.DataFrame({"A": arms, "x": x, "entry": entry, "y": y}))
    return frames
