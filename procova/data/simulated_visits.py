"""A simulated trial with several visits and dropout, for examples that need no download."""

import numpy as np
import pandas as pd

from procova.data.simulated import MOST_ROWS
from procova.errors import OptionError, check_finite, check_size, quoted
from procova.estimation.arrays import Array, Seed, generator


def simulated_visits(
    n: int = 200,
    n_historical: int = 400,
    *,
    visits: int = 4,
    effect: float = 3.0,
    dropout: float = 0.25,
    seed: Seed = 0,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A two-arm trial with repeated measures, and historical controls like its participants.

    Each row is a visit that was made. The columns are the participant `id`, the `visit` (from 1),
    the outcome `Y`, the arm `A` (0 or 1; always 0 in the historical data), and the covariates
    `baseline`, `age` and `sex`. Those who are doing badly are likelier to leave, so outcomes are
    missing at random but not completely so.

    Args:
        n: Trial participants, split evenly between the arms.
        n_historical: Historical controls.
        visits: The number of visits, from 2 to 50.
        effect: What treatment adds to `Y` at the last visit. It grows evenly from the first.
        dropout: The share of participants who leave before the last visit.
        seed: An int or a numpy Generator.

    Returns:
        The trial and the historical data.

    Examples:
        >>> from procova import datasets
        >>> trial, historical = datasets.simulated_visits(n=100, dropout=0)
        >>> len(trial), trial["id"].nunique()
        (400, 100)
        >>> list(trial.columns)
        ['id', 'visit', 'Y', 'A', 'baseline', 'age', 'sex']

    References:
        The data is invented. Its dropout is missing at random in the sense of Rubin (1976).
        Inference and missing data. Biometrika 63, 581-592.
    """
    check_size("visits", visits, 2, 50)
    check_size("n", n, 4, MOST_ROWS // visits)
    check_size("n_historical", n_historical, 1, MOST_ROWS // visits)
    check_finite("effect", effect)
    check_finite("dropout", dropout)
    if not 0 <= dropout < 1:
        raise OptionError(f"dropout must be at least 0 and below 1, not {quoted(dropout)}.")
    random = generator(seed)
    trial = _records(random.permutation(np.arange(n) % 2), visits, effect, dropout, random)
    historical = _records(np.zeros(n_historical, dtype=int), visits, effect, dropout, random)
    return trial, historical.assign(id=historical["id"] + n)


def _records(
    arm: Array, visits: int, effect: float, dropout: float, random: np.random.Generator
) -> pd.DataFrame:
    size, time = len(arm), np.arange(1, visits + 1) / visits
    baseline = random.normal(50, 10, size).round(1)
    age = random.integers(40, 81, size)
    male = random.integers(2, size=size)
    slope = -6 + 0.15 * (baseline - 50) - 0.3 * (age - 60) + 1.5 * male + effect * arm
    level, own_slope = random.normal(0, 4, (2, size, 1))
    outcome = 25 + 0.5 * baseline[:, None] + level + (slope[:, None] + own_slope) * time
    outcome = (outcome + random.normal(0, 3.5, (size, visits))).round(1)

    seen = np.ones((size, visits), dtype=bool)
    chance = 1 - (1 - dropout) ** (1 / (visits - 1))
    for visit in range(1, visits):
        present = np.flatnonzero(seen[:, visit - 1])
        urge = random.logistic(size=len(present)) - outcome[present, visit - 1] / 10
        leaving = np.argsort(-urge)[: random.binomial(len(present), chance)]
        seen[present[leaving], visit:] = False
    whose, visit_of = np.nonzero(seen)
    return pd.DataFrame(
        {
            "id": whose + 1,
            "visit": visit_of + 1,
            "Y": outcome[seen],
            "A": arm[whose],
            "baseline": baseline[whose],
            "age": age[whose],
            "sex": np.array(["female", "male"])[male[whose]],
        }
    )
