"""A simulated observational cohort, in which sicker patients are likelier to be treated."""

import numpy as np
import pandas as pd
from scipy import special

from procova.data.simulated import MOST_ROWS
from procova.errors import check_finite, check_size
from procova.estimation.arrays import Seed, generator


def simulated_cohort(
    n: int = 2000, *, arms: int = 2, effect: float = 3.0, confounding: float = 1.0, seed: Seed = 0
) -> pd.DataFrame:
    """Patients whose treatment depended on what also affects their outcome.

    The frame has a continuous outcome `Y`, the 0/1 outcome `event` (that `Y` is below 45), the
    arm `D` (0 for untreated), and the covariates `severity`, `age`, `bmi`, `sex` and `stage`,
    which hold all the confounding. `Y` falls with `severity`, along a curve, so a plain
    comparison makes treatment look harmful.

    Args:
        n: Patients.
        arms: The number of arms, from 2 to 5.
        effect: What each step up in `D` adds to `Y`, whose standard deviation is about 9.
        confounding: How strongly the covariates decide the arm. 0 is a randomized trial, and
            from about 2.5 the overlap is poor.
        seed: An int or a numpy Generator.

    Returns:
        The cohort.

    Examples:
        >>> from procova import datasets
        >>> cohort = datasets.simulated_cohort()
        >>> cohort.groupby("D")["Y"].mean().round(1).to_dict()  # though treatment adds 3
        {0: 54.5, 1: 53.2}

    References:
        The data is invented, to illustrate the methods in Huang, Leung, Yan, Wu, Ma, Yuan, Wang and
        Huang (2022). Robust Causal Learning for the Estimation of Average Treatment Effects.
        arXiv:2209.01805.
    """
    check_size("n", n, 4, MOST_ROWS)
    check_size("arms", arms, 2, 5)
    check_finite("effect", effect)
    check_finite("confounding", confounding)
    random = generator(seed)
    severity = random.normal(5, 1.5, n).round(1)
    age = random.integers(35, 86, n)
    bmi = random.lognormal(3.3, 0.15, n).round(1)
    male = random.integers(2, size=n)
    stage = random.choice(3, n, p=[0.4, 0.35, 0.25])
    ill, old = (severity - 5) / 1.5, (age - 60) / 15

    need = 0.7 * ill + 0.2 * (ill**2 - 1) + 0.3 * old + 0.4 * (stage - 0.85) - 0.2
    shares = special.softmax(np.outer(confounding * need, np.linspace(0, 1, arms)), axis=1)
    arm = (random.random((n, 1)) > shares.cumsum(axis=1)[:, :-1]).sum(axis=1)
    untreated = 64 - 4 * ill - 2 * ill**2 - 2.5 * old - 0.3 * bmi + 1.5 * male - 2.5 * stage
    outcome = random.normal(untreated + effect * arm, 6).round(1)
    return pd.DataFrame(
        {
            "Y": outcome,
            "event": (outcome < 45).astype(int),
            "D": arm,
            "severity": severity,
            "age": age,
            "bmi": bmi,
            "sex": np.where(male, "male", "female"),
            "stage": np.take(["I", "II", "III"], stage),
        }
    )
