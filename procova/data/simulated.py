"""A simulated trial with historical controls, for examples that need no download."""

import numpy as np
import pandas as pd

from procova.errors import check_finite, check_size
from procova.estimation.arrays import Array, Seed, generator

MOST_ROWS = 100_000_000


def simulated_trial(
    n: int = 200, n_historical: int = 400, *, effect: float = 3.0, seed: Seed = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A two-arm trial with a continuous outcome, and historical controls like its participants.

    Both frames have the outcome `Y`, the arm `A` (0 or 1; always 0 in the historical data) and
    the covariates `baseline`, `age`, `bmi`, `sex` and `stage`, which explain about half of the
    outcome's variance.

    Args:
        n: Trial participants, split evenly between the arms.
        n_historical: Historical controls.
        effect: What treatment adds to `Y`, whose standard deviation is about 10.
        seed: An int or a numpy Generator.

    Returns:
        The trial and the historical data.

    Examples:
        >>> from procova import datasets
        >>> trial, historical = datasets.simulated_trial(n=100)
        >>> len(trial), len(historical)
        (100, 400)
        >>> list(trial.columns)
        ['Y', 'A', 'baseline', 'age', 'bmi', 'sex', 'stage']

    References:
        The data is invented, to illustrate the method of Seya and Taguri (2026). On the uncertainty
        from the first-stage estimation of prognostic covariate adjustment in randomized controlled
        trials. arXiv:2604.01911.
    """
    check_size("n", n, 4, MOST_ROWS)
    check_size("n_historical", n_historical, 1, MOST_ROWS)
    check_finite("effect", effect)
    random = generator(seed)
    trial = _participants(random.permutation(np.arange(n) % 2), effect, random)
    return trial, _participants(np.zeros(n_historical, dtype=int), effect, random)


def _participants(arm: Array, effect: float, random: np.random.Generator) -> pd.DataFrame:
    size = len(arm)
    baseline = random.normal(50, 10, size).round(1)
    age = random.integers(40, 81, size)
    bmi = random.lognormal(3.3, 0.15, size).round(1)
    male = random.integers(2, size=size)
    stage = random.choice(3, size, p=[0.4, 0.35, 0.25])
    mean = 45 + 0.55 * baseline - 0.25 * age - 0.3 * bmi + 1.5 * male - 3.5 * stage + effect * arm
    return pd.DataFrame(
        {
            "Y": random.normal(mean, 7).round(1),
            "A": arm,
            "baseline": baseline,
            "age": age,
            "bmi": bmi,
            "sex": np.array(["female", "male"])[male],
            "stage": np.array(["I", "II", "III"])[stage],
        }
    )
