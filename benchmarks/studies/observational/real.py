"""ate() on the best-known real data, and on simulations that keep their covariates.

The files are in the folder `observational` of the one that PROCOVA_DATA names. nsw_mixtape,
cps_mixtape and nhefs_complete are from the Python package causaldata, and rhc from the R package
ATbounds.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from procova import ate
from procova.estimation.arrays import Array
from procova.observational.methods import Method
from procova.observational.result import fit_of

COVARIATES = ["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]
LALONDE = f"re78 ~ treat | {' + '.join(COVARIATES)}"
NHEFS = (
    "wt82_71 ~ qsmk | sex + race + age + factor(education) + smokeintensity + smokeyrs"
    " + factor(exercise) + factor(active) + wt71"
)
EFFECT, NOISE, CPS_ROWS = 1800.0, 7000.0, 3000
DIFFERENCE, Z_95 = np.array([-1.0, 1.0]), 1.959964


def read(name: str, folder: Path | None = None) -> pd.DataFrame:
    folder = folder or Path(os.environ.get("PROCOVA_DATA", "")) / "observational"
    return pd.read_csv(folder / f"{name}.csv.xz")


def lalonde(folder: Path | None = None) -> pd.DataFrame:
    """The experiment's 185 treated men, with 15,992 from the Current Population Survey."""
    treated = read("nsw_mixtape", folder).query("treat == 1")
    return pd.concat([treated, read("cps_mixtape", folder)], ignore_index=True)


@cache
def _fitted_world(folder: Path | None) -> tuple[pd.DataFrame, Array, Array]:
    """The covariates, and each row's propensity and untreated mean from linear fits."""
    import statsmodels.api as sm

    frame = lalonde(folder)
    controls = frame.query("treat == 0").sample(CPS_ROWS, random_state=0)
    frame = pd.concat([frame.query("treat == 1"), controls], ignore_index=True)
    design = sm.add_constant(frame[COVARIATES])
    propensity = sm.Logit(frame["treat"], design).fit(disp=False).predict()
    return frame[COVARIATES], propensity, sm.OLS(frame["re78"], design).fit().predict()


@dataclass(frozen=True)
class PoorOverlap:
    """Treatment from a logistic fit, and the outcome from a linear fit plus 1,800 and noise."""

    learner: str | None = None
    estimands: tuple[str, ...] = ("ATE", "ATT", "ATC", "overlap")
    folder: Path | None = None

    def __call__(self, random: np.random.Generator) -> Mapping[str, Array]:
        covariates, propensity, untreated = _fitted_world(self.folder)
        treat = (random.random(len(propensity)) < propensity).astype(int)
        frame = covariates.assign(
            treat=treat, re78=random.normal(untreated + EFFECT * treat, NOISE)
        )
        learners = {"outcome_learner": self.learner, "propensity_learner": self.learner}
        given = ate(LALONDE, frame, seed=random, **learners).predictions
        return errors_by_estimand(LALONDE, frame, given, dict.fromkeys(self.estimands, EFFECT))


def errors_by_estimand(
    formula: str, frame: object, given: object, truths: Mapping[str, float]
) -> dict[str, Array]:
    """For each estimand and the two doubly robust methods: the error, and half the interval."""
    found = {}
    for estimand, truth in truths.items():
        fit = fit_of(ate(formula, frame, predictions=given, estimand=estimand))
        for method in ("calibrated", "dml"):
            ((means, covariance),) = fit.splits(Method(method))
            error = np.sqrt(DIFFERENCE @ covariance @ DIFFERENCE)
            found[f"{estimand} {method}"] = np.array([DIFFERENCE @ means - truth, Z_95 * error])
    return found
