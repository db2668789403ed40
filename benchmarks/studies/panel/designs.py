"""Designs beyond the paper's: people within clusters, gaps, strata, crossover, revealed units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from procova.errors import FitError
from procova.panel.analysis import fit_panel
from procova.panel.result import PanelResult

PERIODS = 5
NEVER = np.inf
Numbers = dict[str, float]


@dataclass(frozen=True)
class Design:
    """Each unit has a lasting level and a shock in each period, which its people share."""

    units: int
    starts: Sequence[float] = (2, 3, 4, 5)  # periods count from 1
    people: tuple[int, int] | None = None  # the range of a cluster's size
    gaps: float = 0.0  # the share of unit-periods with no rows, more where the level is high
    strata: int = 0
    crossover: bool = False
    revealed: bool = False
    outcome: str = "normal"  # or "binary" or "skewed"

    @property
    def options(self) -> dict[str, Any]:
        return {
            "cluster": "id" if self.people else None,
            "missing": "ignore" if self.gaps else "raise",
            "strata": "site" if self.strata else None,
            "design": "crossover" if self.crossover else "staggered",
            "revealed": "chosen" if self.revealed else None,
        }

    def draw(self, random: np.random.Generator, effects: Sequence[float] | float) -> pd.DataFrame:
        """`effects` is everyone's at each lag. Each stratum has its own shares of the starts."""
        site = np.arange(self.units) % max(self.strata, 1)
        start = np.empty(self.units)
        for each in np.unique(site):
            pool = [*self.starts, *[self.starts[each]] * bool(self.strata)]
            start[site == each] = random.permutation(np.resize(pool, (site == each).sum()))
        x, level = random.normal(size=(2, self.units))
        lag = np.arange(1, PERIODS + 1) - start[:, None]
        if self.crossover:
            lag[start == 1, int(self.starts[1]) - 1 :] = -1
        means = (x + level + site)[:, None] + 0.2 * np.arange(PERIODS) * (1 + site[:, None])
        means += random.normal(0, 0.5, means.shape)
        effect = np.where(lag >= 0, np.resize(effects, PERIODS)[lag.clip(0).astype(int)], 0)

        counts = np.ones(means.shape, dtype=int)
        if self.people:
            counts = 1 + random.poisson(random.uniform(*self.people, (self.units, 1)), means.shape)
        # Nobody loses over two periods, so that no cluster is refused.
        luck = random.random(means.shape)
        lost = luck < self.gaps * np.where(level > 0, 1.5, 0.5)[:, None]
        counts[lost & (luck.argsort(axis=1).argsort(axis=1) < 2)] = 0
        unit, period = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), PERIODS)
        outcome = random.normal(means[unit, period])
        if self.outcome != "normal":
            outcome = (outcome > 0.5) * 1.0 if self.outcome == "binary" else np.exp(outcome)
        columns = {"start": start, "x": x, "site": site, "chosen": np.arange(self.units) % 4 == 0}
        return pd.DataFrame(
            {"id": unit, "period": period + 1, "Y": outcome + effect[unit, period]}
            | {name: values[unit] for name, values in columns.items()}
        )

    def fit(self, random: np.random.Generator, effects: Sequence[float] | float) -> PanelResult:
        return fit_panel("Y ~ x", self.draw(random, effects), **self.options)

    def level(self, random: np.random.Generator) -> Numbers:
        """p-values of true nulls. For the lag's tests, every later lag has a large effect."""

        def p_value(fit: PanelResult, **options: Any) -> float:
            try:
                return fit.test(draws=99, seed=random, **options).pvalue
            except FitError:  # the gaps left nothing to shuffle, so nothing is rejected
                return 1.0

        null, delayed = self.fit(random, 0), self.fit(random, (0, 3, 3, 3, 3))
        return {
            "Global": p_value(null),
            "Global, cdm": p_value(null, statistic="cdm"),
            "Lag and start": p_value(delayed, lag=0, start=self.starts[0]),
            "Lag, cdm": p_value(delayed, lag=0, statistic="cdm"),
        }

    def overall(self, random: np.random.Generator) -> Numbers:
        """The overall effect's error, and half its interval."""
        row = self.fit(random, 1).effect(overall=True).iloc[0]
        return {"error": row["estimate"] - 1, "reach": row["conf_high"] - row["estimate"]}

    def people_as_units(self, random: np.random.Generator) -> Numbers:
        """The mistake: clusters of ten people, each followed throughout, are shuffled singly."""
        frame = self.draw(random, 0).merge(pd.Series(range(10), name="person"), how="cross")
        frame["person"] += 10 * frame["id"]
        frame["Y"] = random.normal(frame["Y"])
        fit = fit_panel("Y ~ x", frame, unit="person")
        return {"Global": fit.test(draws=99, seed=random).pvalue}


CLUSTERS = Design(12, people=(3, 40))
DESIGNS = {
    "12 clusters": CLUSTERS,
    "12 clusters, gaps, binary": Design(12, people=(3, 40), gaps=0.15, outcome="binary"),
    "40 units, gaps, skewed": Design(40, (2, 3, 4, NEVER), gaps=0.2, outcome="skewed"),
    "30 units in 3 strata": Design(30, strata=3),
    "16 units, crossover": Design(16, (1, 3), crossover=True),
    "32 units, 8 revealed": Design(32, revealed=True),
}
OVERALL = {
    "12 clusters, 3 a start": CLUSTERS,
    "12 clusters, 3 a start, gaps": Design(12, people=(3, 40), gaps=0.15),
    "5 clusters, 1 a start": Design(5, (2, 3, 4, 5, NEVER), people=(3, 40)),
    "60 units, gaps": Design(60, (2, 3, 4, NEVER), gaps=0.2),
}
