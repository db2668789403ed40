"""Trials with four visits, in which a quarter drop out at random: one replicate of each study."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from procova import procova

TIME = np.arange(1, 5) / 4
SCORED = "Y ~ A * visit + prog(x1 + x2 + x3) * visit + us(visit | id)"
BASELINE = "Y ~ A * visit + x1 * visit + us(visit | id)"


@dataclass(frozen=True)
class Scenario:
    n: int = 200
    treated_share: float = 0.5
    spreads: tuple[float, float] = (1, 1)  # of the control's errors and the treated arm's
    correlations: tuple[float, float] = (0.6, 0.6)
    effect: float = 0.5  # at the last visit

    def draw(self, random, n, treated_share, first_id=0):
        """Leaving depends on the last outcome. Also returns the outcomes that no one would see."""
        arm = (np.arange(n) < round(n * treated_share)).astype(int)
        x = random.normal(size=(n, 3))
        shared, own = random.normal(size=(n, 1)), random.normal(size=(n, len(TIME)))
        rho = np.array(self.correlations)[arm, None]
        errors = (np.sqrt(rho) * shared + np.sqrt(1 - rho) * own) * (0.7 + 0.3 * TIME)
        mean = (
            0.5 * x[:, :1] + (0.7 * x[:, 1:2] + 0.4 * x[:, 2:] + self.effect * arm[:, None]) * TIME
        )
        y = mean + errors * np.array(self.spreads)[arm, None]
        stays = random.random((n, len(TIME) - 1)) > special.expit(-2.45 - 0.8 * y[:, :-1])
        seen = np.column_stack([np.ones(n, dtype=bool), np.cumprod(stays, axis=1)])
        who, visit = np.nonzero(seen)
        columns = {"id": who + first_id, "visit": visit + 1, "Y": y[who, visit], "A": arm[who]}
        return pd.DataFrame(columns | {f"x{j + 1}": x[who, j] for j in range(3)})

    def frames(self, random):
        trial = self.draw(random, self.n, self.treated_share)
        return trial, self.draw(random, 400, 0, first_id=self.n)


def _last(result):
    return result.effect(visit=4).iloc[0][["estimate", "std_error", "conf_low", "conf_high"]]


def mixed_models(scenario, random):
    trial, historical = scenario.frames(random)
    scored = procova(SCORED, trial, historical)
    return {
        "score": _last(scored),
        "baseline": _last(procova(BASELINE, trial)),
        "KR": _last(procova(BASELINE, trial, hc="KR")),
        "dropout": 1 - (trial["visit"] == 4).sum() / scenario.n,
    }


def by_arm(scenario, random):
    trial = scenario.frames(random)[0]
    own = BASELINE.replace("| id", "| A / id")
    return {"shared": _last(procova(BASELINE, trial)), "by arm": _last(procova(own, trial))}


def imputations(scenario, strategy, draws, random):
    trial, historical = scenario.frames(random)
    fits = {"score": procova(SCORED, trial, historical), "no score": procova(BASELINE, trial)}
    found = {f"jackknife, {name}": _last(fit.impute(strategy)) for name, fit in fits.items()}
    for name, fit in fits.items():
        pooled = fit.impute(strategy, inference="rubin", draws=draws, seed=random)
        found[f"Rubin, {name}"] = _last(pooled)
    return found


def figures(results, truth):
    """Of (replicates, 4) estimates: coverage, bias, their standard deviation and mean error."""
    estimate, error, low, high = np.asarray(results, dtype=float).T
    covered = np.mean((low < truth) & (truth < high))
    return covered, estimate.mean() - truth, estimate.std(ddof=1), error.mean()
