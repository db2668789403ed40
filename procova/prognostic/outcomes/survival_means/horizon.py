"""What is taken from each arm's survival curve, and whether the follow-up supports it."""

import numbers
from dataclasses import dataclass
from typing import Literal

import numpy as np

from procova.errors import DataError, FitError, OptionError, counted, quoted, warn
from procova.estimation.arrays import Array, Mask
from procova.estimation.pseudo_values import reached
from procova.prognostic.trial.analysis_set import AnalysisSet

FEWEST = 5  # events by the horizon, or participants followed to it, in an arm


@dataclass(frozen=True)
class Horizon:
    kind: Literal["restricted_mean", "survival_at"]
    time: float

    def __post_init__(self) -> None:
        time: object = self.time
        if isinstance(time, bool) or not (
            isinstance(time, numbers.Real) and 0 < self.time < np.inf
        ):
            raise OptionError(
                f"{self.argument} must be one positive number, in the unit of the outcome's "
                f"time, not {quoted(time)}."
            )
        object.__setattr__(self, "time", float(self.time))

    @property
    def is_area(self) -> bool:
        return self.kind == "restricted_mean"

    @property
    def argument(self) -> str:
        return "tau" if self.is_area else "time"

    @property
    def noun(self) -> str:
        return "restricted mean" if self.is_area else "survival probability"

    @property
    def words(self) -> str:
        return f"{self.noun} {'up to' if self.is_area else 'at'} time {self.time:.10g}"

    def check(self, time: Array, event: Mask, people: AnalysisSet) -> None:
        levels, arms = people.arms.levels, people.codes
        setting = f"{self.argument}={self.time:.10g}"
        last = np.array([time[arms == arm].max() for arm in range(len(levels))])
        if not reached(self.time, last.min()):
            raise DataError(
                f"{setting} is beyond the follow-up of arm {quoted(levels[int(last.argmin())])}, "
                f"which ends at {last.min():.15g}. Choose a time no later than that, in the unit "
                "of the outcome's time."
            )
        counted_in = event & (time < self.time if self.is_area else reached(time, self.time))
        events = np.bincount(arms, counted_in).astype(int)
        if not events.any():
            raise FitError(
                f"No one has had the event by {setting}, so there is nothing to compare. The "
                f"first is at {time[event].min():.10g}: choose a later time, in the same unit."
            )
        if events.min() < FEWEST:
            warn(
                f"Arm {quoted(levels[int(events.argmin())])} has "
                f"{counted(int(events.min()), 'event')} by {setting}. With fewer than {FEWEST}, a "
                "large-sample interval can be far too short."
            )
        followed = np.bincount(arms, time >= min(self.time, last.min())).astype(int)
        if followed.min() < FEWEST:
            warn(
                f"Arm {quoted(levels[int(followed.argmin())])} has only {followed.min()} at risk "
                f"at {setting}, so the end of its curve is poorly known, and the interval can be "
                "too short."
            )
