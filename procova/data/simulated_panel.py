"""A simulated staggered experiment, for examples that need no download."""

import numpy as np
import pandas as pd

from procova.errors import check_finite, check_size
from procova.estimation.arrays import Seed, generator


def simulated_panel(
    n: int = 300, periods: int = 5, *, effect: float = 4.0, seed: Seed = 0
) -> pd.DataFrame:
    """Patients who start treatment at a randomized visit, with a row for each patient and visit.

    The columns are `id`, `period` (from 1), `start` (missing for never), the outcome `Y`, and the
    baseline covariates `age`, `sex` and `marker`. Equally many patients have each start, or none.
    Treatment helps only those whose `marker` is above 60, about three in ten. It does nothing in
    the period of the start, half its work in the next, and all of it from then on.

    Args:
        n: Patients.
        periods: Visits.
        effect: The full effect on `Y`, whose noise has a standard deviation of about 3.
        seed: An int or a numpy Generator.

    Returns:
        The visits, in order of patient and period.

    Examples:
        >>> from procova import datasets
        >>> visits = datasets.simulated_panel(n=60, periods=4)
        >>> len(visits)
        240
        >>> list(visits.columns)
        ['id', 'period', 'start', 'Y', 'age', 'sex', 'marker']

    References:
        The data is invented, to illustrate the tests in Fit CATE Once: Model-Assisted Randomization
        Tests Without Sample Splitting. arXiv:2605.09116.
    """
    check_size("n", n, 4, 1_000_000)
    check_size("periods", periods, 2, 120)
    check_finite("effect", effect)
    random = generator(seed)
    start = random.permutation(np.arange(n) % (periods + 1)) + 1.0
    start[start > periods] = np.nan
    patients = pd.DataFrame(
        {
            "id": np.arange(1, n + 1),
            "start": start,
            "age": random.integers(40, 81, n),
            "sex": random.choice(["female", "male"], n),
            "marker": random.normal(50, 20, n).round(1),
        }
    )
    frame = patients.merge(pd.DataFrame({"period": np.arange(1, periods + 1)}), how="cross")
    progress = ((frame["period"] - frame["start"]) / 2).clip(0, 1).fillna(0)
    mean = 60 - 0.2 * frame["age"] + 1.5 * (frame["sex"] == "male") - 0.4 * frame["period"]
    mean += effect * progress * (frame["marker"] > 60) + random.normal(0, 2.5, n).repeat(periods)
    frame["Y"] = random.normal(mean, 1.6).round(1)
    return frame[["id", "period", "start", "Y", "age", "sex", "marker"]]
