"""Public trials with repeated measures, and a slow, literal mixed model."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg

from tests.support.real_data import data_file

REFERENCE = Path(__file__).parents[1] / "reference"
ARMS = {
    "fev_data": {"treatment": "ARMCD", "control": "PBO"},
    "bcva_data": {"treatment": "ARMCD", "control": "CTL"},
    "antidepressant_data": {"treatment": "THERAPY", "control": "PLACEBO"},
}
PLAIN = "Y ~ A * visit + baseline * visit + us(visit | id)"
SCORED = "Y ~ A * visit + prog(baseline + age) * visit + us(visit | id)"


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def public_trial(name):
    return pd.read_csv(data_file(f"trials/{name}.csv{'.xz' * (name == 'bcva_data')}"))


def with_empty_rows(trial):
    """A row for every participant and visit. Those added have only their id and visit."""
    cells = pd.MultiIndex.from_product([trial["id"].unique(), trial["visit"].unique()])
    return trial.set_index(["id", "visit"]).reindex(cells).reset_index(names=["id", "visit"])


def whitened(fit, trial):
    """The design after dividing by the root of the whole covariance, and each person's rows."""
    sigma, people = fit.visit_covariance, list(trial.groupby("id").indices.values())
    blocks = [sigma.loc[v, v] for rows in people for v in [trial["visit"].iloc[rows]]]
    root = np.linalg.cholesky(linalg.block_diag(*blocks))
    return np.linalg.solve(root, fit.model_matrix().to_numpy()), people
