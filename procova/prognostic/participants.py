"""Who is analysed and what their scores are: the part that every kind of trial result shares."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from procova.estimation.arrays import Array, Codes
from procova.formula.arms import Arms
from procova.formula.missing import Sample, Source
from procova.prognostic.model import PrognosticModel
from procova.prognostic.strata import Strata


@dataclass(frozen=True)
class Participants:
    arms: Arms
    assigned: Codes  # for every row of the frame; -1 where the arm is missing
    source: Source
    index: "pd.Index[Any]"  # this and the rest are for the analysed rows
    strata: Strata | None
    model: PrognosticModel | None
    score: Array | None
    missing: str

    @property
    def sample(self) -> Sample:
        return self.source.sample

    @property
    def codes(self) -> Codes:
        return self.assigned[self.sample.kept]

    @property
    def sizes(self) -> Codes:
        return np.bincount(self.codes)

    @property
    def strata_codes(self) -> Codes | None:
        return None if self.strata is None else self.strata.codes

    def series(self, values: Array, name: str | None = None) -> "pd.Series[float]":
        return pd.Series(values, index=self.index.copy(), name=name, copy=True)


def why_no_estimated(learner: str | None, survival: bool) -> str:
    """`learner` is None if there is no score."""
    if learner is None:
        reason = "the formula has no prog(...), so there is no first stage to count"
    elif survival:
        reason = (
            "the adjusted log-rank test and hazard ratio are valid for any score learned on "
            "other data, and take it as fixed"
        )
    else:
        reason = (
            "it needs the covariance of the score's coefficients, and learner "
            f"{learner!r} has none. The fixed covariance is valid for the treatment effect, "
            "though not for the other coefficients"
        )
    return f'There is no estimated covariance here: {reason}. Use cov_type="fixed".'
