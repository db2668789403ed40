"""A simulated trial that excludes older patients, and a confounded registry that has them all."""

import numpy as np
import pandas as pd

from procova.data.simulated import MOST_ROWS
from procova.errors import check_size
from procova.estimation.arrays import Codes, Seed, generator

YOUNGEST, OLDEST = 30, 85


def simulated_narrow_trial(
    n: int = 300, n_observational: int = 2000, *, oldest: int = 60, seed: Seed = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A trial of younger patients, and observational data on patients of every age.

    Both frames have a symptom score `Y` (lower is better), the arm `T` (0 or 1), the covariates
    `age`, `severity` and `sex`, and each person's `true_effect`, which real data would not have.
    The observational data also has `Y0`, the score before treatment. Treatment helps the young,
    and its benefit fades past 60. In the observational data the frail are treated more often, and
    their scores worsen faster, so that neither adjustment nor plain difference in differences
    finds the effect. The assumption of `sdd()` holds, with weights 1.5, 1 and 1.5.

    Args:
        n: Trial participants, split evenly between the arms.
        n_observational: Observational patients, aged 30 to 85.
        oldest: The greatest age that the trial admits.
        seed: An int or a numpy Generator.

    Returns:
        The trial and the observational data.

    Examples:
        >>> from procova import datasets
        >>> trial, registry = datasets.simulated_narrow_trial()
        >>> int(trial["age"].max()), int(registry["age"].max())
        (60, 85)

    References:
        The data is invented, to illustrate the method of Strobl and Lasko. Synthesized Difference
        in Differences.
    """
    check_size("n", n, 4, MOST_ROWS)
    check_size("n_observational", n_observational, 4, MOST_ROWS)
    check_size("oldest", oldest, YOUNGEST, OLDEST)
    random = generator(seed)
    trial = _patients(random.permutation(np.arange(n) % 2), oldest, random, randomized=True)
    arms = random.integers(2, size=n_observational)
    return trial.drop(columns="Y0"), _patients(arms, OLDEST, random, randomized=False)


def _patients(
    arm: Codes, oldest: int, random: np.random.Generator, *, randomized: bool
) -> pd.DataFrame:
    size = len(arm)
    age = random.integers(YOUNGEST, oldest + 1, size)
    severity = random.uniform(0, 10, size).round(1)
    male = random.integers(2, size=size)
    # Unrecorded frailty: in the observational data, higher in the treated than in controls.
    frailty = random.normal(0, 2, size)
    if not randomized:
        frailty += (arm - 0.5) * (1 + 0.08 * (age - YOUNGEST) + 0.5 * severity)
    before = 20 + 0.1 * age + 0.4 * severity + frailty + random.normal(0, 1.5, size)
    effect = -6 + 7 / (1 + np.exp((68 - age) / 5))
    after = 22 + 0.12 * age + 0.3 * severity + 3 * male + 1.5 * frailty + effect * arm
    return pd.DataFrame(
        {
            "Y": random.normal(after, 1.5).round(1),
            "Y0": before.round(1),
            "T": arm,
            "age": age,
            "severity": severity,
            "sex": np.array(["female", "male"])[male],
            "true_effect": effect.round(3),
        }
    )
