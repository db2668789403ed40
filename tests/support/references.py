"""The cases whose expected values were computed in R."""

import json
from pathlib import Path

import pandas as pd

from procova import procova

FOLDER = Path(__file__).parents[1] / "reference"
STACKED = json.loads((FOLDER / "procova_actg175.json").read_text())
ROBINCAR = json.loads((FOLDER / "robincar2_actg175.json").read_text())


def rows(study, arms, span):
    return pd.concat(study[study.arms == arm].iloc[span[0] - 1 : span[1]] for arm in arms)


def fit_case(case, actg):
    trial, historical = (
        rows(actg, case["arms"], case["trial_rows"]),
        rows(actg, [0], case["historical_rows"]),
    )
    options = {key: case[key] for key in ("family", "center", "hc", "strata") if key in case}
    return procova(case["formula"], trial, historical, **options)
