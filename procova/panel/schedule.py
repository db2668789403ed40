"""A design: the cohorts, and in which periods each is exposed."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from procova.estimation.arrays import Array, Codes, Mask

PanelDesign = Literal["staggered", "single", "crossover"]
DESIGNS: tuple[PanelDesign, ...] = get_args(PanelDesign)


class Comparison(NamedTuple):
    """One cohort at one lag, against the cohorts that are unexposed in that period."""

    cohort: int
    lag: int
    period: int
    controls: Mask  # by cohort


@dataclass(frozen=True)
class Schedule:
    """Periods count from 0, and a cohort that never starts has the start `periods`."""

    periods: int
    starts: Codes  # rising
    crossover: bool = False

    @property
    def lags(self) -> Codes:
        """For each cohort and period, the periods since the start; -1 where unexposed."""
        lags: Codes = np.maximum(np.arange(self.periods) - self.starts[:, None], -1)
        if self.crossover:
            lags[0, self.starts[1] :] = -1
        return lags

    @property
    def lag_count(self) -> int:
        return int(self.lags.max()) + 1

    def exposure(self, constant: bool = False) -> Array:
        """D[a, t, l] is 1 if cohort a has effect l in period t. A constant effect has one l."""
        exposure: Array = (self.lags[..., None] == np.arange(self.lag_count)).astype(float)
        return exposure.sum(axis=-1, keepdims=True) if constant else exposure

    def comparisons(self) -> list[Comparison]:
        """Every exposed cohort and period, whether or not it has controls."""
        lags = self.lags
        return [
            Comparison(int(cohort), int(lags[cohort, period]), int(period), lags[:, period] < 0)
            for cohort, period in np.argwhere(lags >= 0)
        ]

    def unaffected(self, comparison: Comparison) -> Mask:
        """The periods whose outcomes are the same in all the compared cohorts, under the null."""
        first = self.starts[comparison.controls].min(initial=self.starts[comparison.cohort])
        periods = np.arange(self.periods)
        return np.asarray((periods < first) | (periods == comparison.period))

    def chain(self, comparison: Comparison) -> tuple[int, int]:
        """Comparisons with one key are nested: the later is among the earlier's controls."""
        start, lag = int(self.starts[comparison.cohort]), comparison.lag
        return lag, start if self.crossover else start % (lag + 1)


def centred_paths(exposure: Array, shares: Array, effects: Array) -> Array:
    """G(a)τ_i for each unit i and cohort a: what a adds to the outcomes, less the average."""
    cohorts, periods, width = exposure.shape
    paths = (effects @ exposure.reshape(-1, width).T).reshape(len(effects), cohorts, periods)
    paths -= shares[:, None] @ paths
    return np.asarray(paths)


def mean_effects(exposure: Array, shares: Array, effects: Array) -> Array:
    """δ: for each unit and period, the effect averaged over the starts that it might have had."""
    return np.asarray(np.einsum("ia,atl,il->it", shares, exposure, effects, optimize=True))
