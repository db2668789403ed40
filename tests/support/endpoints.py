"""Small trials with ordinal outcomes and overdispersed counts too."""

import numpy as np
import pandas as pd
import pytest

from tests.support.trials import people

QUIET = pytest.mark.filterwarnings("ignore::procova.ProcovaWarning")
LABELS = ["none", "mild", "moderate", "severe"]


def patients(rows, arms=2, seed=0):
    frame, random = people(rows, arms, seed), np.random.default_rng([seed, rows])
    grade = np.digitize(frame["y"], [-1, 0, 1])
    rate = np.exp(0.5 + 0.5 * frame["w1"] - 0.3 * frame["A"]) * random.gamma(1.5, 1 / 1.5, rows)
    return frame.assign(
        grade=grade,
        label=pd.Categorical.from_codes(grade, LABELS, ordered=True),
        flares=random.poisson(rate * frame["exposure"]),
    )
