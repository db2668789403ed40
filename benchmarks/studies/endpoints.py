"""Trials in which every working model is wrong, with each further endpoint's true effect."""

import numpy as np
import pandas as pd
from scipy import special

from procova import procova

TAU, TIME = 1.5, 1.0


def people(rows, random):
    """Each participant's covariates, and their outcome under both arms."""
    x, site = random.normal(size=rows), random.integers(4, size=rows)
    risk = 0.7 * x + 0.25 * (x**2 - 1) + 0.3 * (site == 0)
    outcomes = []
    for arm in (0, 1):
        signal = risk * (1 - 0.5 * arm) - 0.3 * arm
        outcomes.append(
            {
                "failure": random.weibull(1 + arm / 2, rows) * 2 * np.exp(-signal),
                "grade": np.digitize(
                    signal + random.logistic(size=rows) * (1 - arm / 2), [-1, 0, 1, 2]
                ),
                "rate": 2 * special.expit(2 * signal) * random.gamma(1.5, 1 / 1.5, rows) + 0.2,
                "event": random.random(rows) < special.expit(risk + arm * (site - 2)),
            }
        )
    return {"x": x, "site": site}, outcomes


def truths(rows=2_000_000):
    _, (control, treated) = people(rows, np.random.default_rng(0))
    shares = [np.bincount(each["grade"]) / rows for each in (control, treated)]

    def gap(name, function=np.asarray):
        return function(treated[name]).mean() - function(control[name]).mean()

    return {
        "area": gap("failure", lambda t: np.minimum(t, TAU)),
        "height": gap("failure", lambda t: t > TIME),
        "probability": shares[1] @ (np.cumsum(shares[0]) - shares[0] / 2),
        "ratio": treated["rate"].mean() / control["rate"].mean(),
        "rate": treated["rate"].mean(),
        "risk": gap("event"),
    }


def trial(rows, random, blocks=False):
    """The treated are censored sooner, and followed for a shorter time."""
    baseline, outcomes = people(rows, random)
    arm = random.integers(2, size=rows)
    if blocks:
        arm[np.argsort(baseline["site"], kind="stable")] = np.arange(rows) % 2
    own = {name: np.where(arm, outcomes[1][name], outcomes[0][name]) for name in outcomes[0]}
    censoring = random.exponential(6 - 3 * arm)
    years = random.uniform(0.2, 2 - 0.8 * arm)
    columns = {
        "A": arm,
        "time": np.minimum(own["failure"], censoring),
        "status": own["failure"] <= censoring,
        "grade": own["grade"],
        "event": own["event"],
        "count": random.poisson(own["rate"]),
        "years": years,
        "flares": random.poisson(own["rate"] * years),
    }
    return pd.DataFrame(baseline | columns)


def estimates(frame, **design):
    """For each analysis: the name of its truth, and its row of estimates."""
    survival = procova("Surv(time, status) ~ A + x", frame, **design)
    ordinal = procova("grade ~ A + x", frame, family="ordinal", **design)
    counts = procova("count ~ A + x", frame, family="negative_binomial", **design)
    rates = procova(
        "flares ~ A + x + offset(log(years))", frame, family="negative_binomial", **design
    )
    binary = procova("event ~ A", frame, family="binomial", **design | {"strata": "site"})
    tables = {
        "Restricted mean, difference": ("area", survival.restricted_mean(TAU).effect()),
        "Survival at a time, difference": ("height", survival.survival_at(TIME).effect()),
        "Probability of a higher outcome": ("probability", ordinal.effect()),
        "Negative binomial, standardized ratio": ("ratio", counts.effect("ratio")),
        "The same, with unequal follow-up": ("ratio", rates.effect("ratio")),
        "The treated arm's rate, with unequal follow-up": ("rate", rates.means(exposure=1)),
        "Mantel-Haenszel": ("risk", binary.effect(method="mh")),
        "Negative binomial, the model's own ratio": ("ratio", counts.tidy(exponentiate=True)[:2]),
    }
    return {name: (truth, table.iloc[-1]) for name, (truth, table) in tables.items()}


def coverage(replicates, truth, rows=400, seed=0, **design):
    random, covered = np.random.default_rng(seed), []
    for _ in range(replicates):
        found = estimates(trial(rows, random, blocks=bool(design)), **design)
        covered.append(
            {
                name: row.conf_low <= truth[key] <= row.conf_high
                for name, (key, row) in found.items()
            }
        )
    return pd.DataFrame(covered).mean()
