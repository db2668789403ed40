"""Staggered experiments with known effects: five periods, and starts randomized completely."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

from procova.errors import DataError
from procova.estimation.arrays import Array
from procova.panel.schedule import Schedule

PERIODS = 5
LAGS = np.arange(PERIODS)
SHARES = (0.1, 0.2, 0.2, 0.2, 0.2, 0.1)  # the last never starts
MAIN_FORMULA = "Y ~ X1 + X2 + X3 + X4 + X5"


@dataclass(frozen=True)
class Draw:
    frame: pd.DataFrame
    effects: Array  # units by lags


def experiment(
    random: np.random.Generator,
    covariates: Mapping[str, Array],
    untreated: Array,
    effects: Array,
    shares: Sequence[float] = SHARES,
) -> Draw:
    """Randomize the starts, and add each unit's effects to its `untreated` outcomes."""
    count = len(untreated)
    effects = np.broadcast_to(effects, (count, PERIODS))
    sizes = np.diff(np.round(np.cumsum([0, *shares]) * count)).astype(int)
    cohorts = random.permutation(np.repeat(np.arange(PERIODS + 1), sizes))
    exposure = Schedule(PERIODS, np.arange(PERIODS + 1)).exposure()[cohorts]
    by_unit = {
        "id": np.arange(count),
        "start": np.where(cohorts < PERIODS, cohorts + 1, np.nan),
        **covariates,
    }
    columns = {name: np.repeat(values, PERIODS) for name, values in by_unit.items()}
    outcomes = untreated + np.vecdot(exposure, effects[:, None])
    columns |= {"period": np.tile(LAGS + 1, count), "Y": outcomes.ravel()}
    return Draw(pd.DataFrame(columns), effects)


def main(
    random: np.random.Generator,
    n: int,
    *,
    effect: str | float | Sequence[float] = "rare",
    errors: str = "independent",
    decay: float = 1.0,
    sign: int = 1,
) -> Draw:
    """The paper's main study, and variations.

    `effect` is the paper's "rare" responders, "nonlinear", or everyone's effect at each lag.
    `errors` are "independent", "serial", "heavy" (t with 3 degrees of freedom and variance 1) or
    "persistent" (independent, plus a level for each unit with a standard deviation of 2).
    """
    x = random.uniform(-2, 2, (n, 5))
    x[:, 4] = random.random(n) < 0.08 * special.expit(x[:, 0])
    noise = random.normal(size=(n, PERIODS))
    if errors == "serial":
        noise = noise @ np.linalg.cholesky(0.5 ** np.abs(LAGS - LAGS[:, None])).T
    elif errors == "heavy":
        noise = random.standard_t(3, (n, PERIODS)) / np.sqrt(3)
    elif errors == "persistent":
        noise += random.normal(0, 2, (n, 1))
    if effect == "rare":
        effects = np.where(x[:, 4:] == 1, 3.5, -0.1)
    elif effect == "nonlinear":  # averages 0, and is uncorrelated with every covariate
        effects = x[:, 1:2] ** 2 - 4 / 3
    else:
        effects = np.asarray(effect, dtype=float)
    untreated = x.sum(axis=1, keepdims=True) * (0.8 + 0.1 * LAGS) + noise
    covariates = {f"X{j + 1}": x[:, j] for j in range(5)}
    return experiment(random, covariates, untreated, sign * effects * decay**LAGS)


def consistency(random: np.random.Generator, n: int, *, signed: bool = False) -> Draw:
    """If `signed`, the effects have the sign of x, as in the warm-start study."""
    x = random.uniform(-1, 1, (n, 1))
    untreated = 0.55 + 0.1 * LAGS + (0.3 - 0.03 * LAGS) * x + random.normal(0, 0.1, (n, PERIODS))
    effects = 1.3 - 0.15 * LAGS + 0.35 * x * (LAGS == 4)
    return experiment(random, {"x": x[:, 0]}, untreated, effects * (np.sign(x) if signed else 1))


@dataclass(frozen=True)
class Counties:
    """What the county studies keep of Callaway and Sant'Anna's data. The starts are drawn anew."""

    log_population: Array
    year_means: Array
    spread: float

    @classmethod
    def read(cls) -> "Counties":
        """From mpdta.rda, of the R package did, in the folder that PROCOVA_DATA names."""
        import rdata

        file = Path(os.environ.get("PROCOVA_DATA", "")) / "mpdta.rda"
        if not file.is_file():
            raise DataError(
                f"There is no file {file}. Get data/mpdta.rda from the R package did, and set "
                "PROCOVA_DATA to its folder."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a file with no declared encoding
            frame = rdata.read_rda(file)["mpdta"]
        return cls(
            frame.groupby("countyreal")["lpop"].first().to_numpy(dtype=float),
            frame.groupby("year")["lemp"].mean().to_numpy(dtype=float),
            float(frame["lemp"].std(ddof=0)),
        )

    def lagged(self, random: np.random.Generator, *, null: bool = False) -> Draw:
        z = stats.zscore(self.log_population)
        trends = [
            (-0.9, -0.3, 0.15, 0.75, 1.35),
            (-0.25, -0.08, 0.08, 0.30, 0.55),
            (-0.12, -0.03, 0.03, 0.12, 0.28),
        ]
        shape = 2 * np.column_stack([z, z**2 - 1, z**3 - 3 * z]) @ np.array(trends)
        untreated = self.year_means + self.spread * random.normal(shape, 0.3)
        rank = 2 * (stats.rankdata(z)[:, None] - 0.5) / len(z) - 1
        effects = -(0.6 + 0.4 * LAGS) - (0.4 + 0.5 * LAGS) * rank
        return experiment(random, {"z": z}, untreated, effects * (not null))

    @property
    def threshold(self) -> float:
        return float(np.quantile(self.log_population, 0.65))

    def stepped(self, random: np.random.Generator, effect: float) -> Draw:
        """Only the counties above the threshold are affected."""
        noise = random.normal(0, 0.04 * self.spread, (len(self.log_population), PERIODS))
        effects = effect * (self.log_population > self.threshold)[:, None]
        shares = (*[0.13] * PERIODS, 0.35)
        covariates = {"lpop": self.log_population}
        return experiment(random, covariates, self.year_means + noise, effects, shares)
