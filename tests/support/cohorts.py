"""Observational data with known predictions, and Robust Causal Learning as its paper prints it."""

from math import comb

import numpy as np
import pandas as pd
from scipy.special import softmax

FORMULA = "Y ~ D | Z1 + Z2"
LINEAR = {"outcome_learner": "linear", "propensity_learner": "logistic"}


def cohort(n=400, arms=2, seed=0, binary=False):
    """A frame, and slightly wrong predictions for it. The arms are of unequal size."""
    random = np.random.default_rng(seed)
    z1, z2 = random.normal(size=(2, n))
    chances = softmax(np.outer(0.8 * z1 - 1, np.linspace(0, 1, arms)), axis=1)
    arm = (np.log(chances) + random.gumbel(size=chances.shape)).argmax(axis=1)
    means = (z1 + z2)[:, None] + np.arange(arms)
    outcome, predicted = random.normal(means[np.arange(n), arm]), 0.8 * means + 0.1
    if binary:
        outcome, predicted = (outcome > 0.5) * 1, 1 / (1 + np.exp(-predicted))
    frame = pd.DataFrame({"Y": outcome, "D": arm, "Z1": z1, "Z2": z2})
    return frame, {"outcome": pd.DataFrame(predicted), "propensity": pd.DataFrame(chances)}


def algorithm_one(y, d, g, pi, r, k, repeats, random):
    """One arm's mean in each of `repeats` random pickings, and the mean over every picking."""
    n, nu = len(y), d - pi
    moment = [np.mean(nu**q) for q in range(r + 1)]
    b_r, b = 1 / moment[r], {}
    for q in reversed(range(1, k)):
        b[q] = -b_r * comb(r, q) * moment[r - q]
        for u in range(1, k - 1 - q + 1):
            b[q] -= b[q + u] * comb(q + u, q) * moment[u]
    a = b_r * nu**r + sum(b[q] * (nu**q - moment[q]) for q in range(1, k))
    inside = d == 1
    residuals = (y - g)[inside]
    known = g.mean() + residuals @ a[inside] / n
    picked = random.choice(residuals, size=(repeats, np.sum(~inside)))
    every = np.outer(residuals, a[~inside]).mean(axis=0).sum()
    return known + picked @ a[~inside] / n, known + every / n
