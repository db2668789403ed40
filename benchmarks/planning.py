"""The power that trials reach at the planned size. The tests run a small version.

Each replicate draws its own historical controls and learns its own score.
"""

from functools import cache

import numpy as np
from joblib import Parallel, delayed
from scipy.special import expit

from benchmarks.reporting import print_table
from procova import procova, prognostic_model, sample_size

HISTORICAL_ROWS, POPULATION = 2000, 400_000
# family, the effect on the link scale, and the plan's options
PLANS = [
    ("gaussian", 0.5, {"method": "t"}),
    ("gaussian", 0.5, {"method": "t", "ratio": 2, "dropout": 0.15, "power": 0.9}),
    ("gaussian", 0, {"method": "t", "margin": -0.5, "alternative": "greater", "alpha": 0.025}),
    ("gaussian", 0.5, {"method": "guenther-schouten"}),
    ("gaussian", 0.5, {"method": "schuler"}),
    ("gaussian", 0.5, {"method": "marginal"}),
    ("binomial", -0.7, {"method": "marginal"}),
    ("binomial", -0.7, {"method": "marginal", "contrast": "ratio", "ratio": 2}),
    ("binomial", -0.7, {"method": "schuler"}),
    ("binomial", -0.7, {"method": "schuler", "contrast": "odds_ratio"}),
    ("poisson", -0.3, {"method": "marginal", "contrast": "ratio"}),
    ("poisson", -0.3, {"method": "schuler", "contrast": "ratio"}),
    ("poisson", -0.3, {"method": "schuler"}),
]


def means(family, w1, w2, shift):
    signal = 0.8 * w1 + 0.6 * w2
    if family == "gaussian":
        return signal + shift
    return (
        expit(1.3 * signal - 0.5 + shift)
        if family == "binomial"
        else np.exp(0.4 * signal + 0.5 + shift)
    )


def draw(family, random, arms, effect=0):
    w1, w2 = random.normal(size=(2, len(arms)))
    mean = means(family, w1, w2, effect * arms)
    if family == "gaussian":
        outcome = random.normal(mean)
    elif family == "binomial":
        outcome = random.binomial(1, mean)
    else:
        outcome = random.poisson(mean * random.gamma(8, 1 / 8, len(arms)))
    return {"Y": outcome, "A": arms, "w1": w1, "w2": w2}


@cache
def planning_model(family):
    """Fitted to so many controls that the plan's inputs are the population's."""
    controls = draw(family, np.random.default_rng(0), np.zeros(POPULATION))
    return prognostic_model("Y ~ w1 + w2", controls, family=family)


def achieved_power(position, replicates):
    family, shift, options = PLANS[position]
    random = np.random.default_rng(position)
    covariates = random.normal(size=(2, POPULATION))
    m0, m1 = (means(family, *covariates, each).mean() for each in (0, shift))
    effects = {
        "difference": m1 - m0,
        "ratio": m1 / m0,
        "odds_ratio": m1 * (1 - m0) / (m0 * (1 - m1)),
    }
    effect = effects[options.get("contrast", "difference")]
    plan = sample_size(effect, model=planning_model(family), **options)

    test = {key: options[key] for key in ("contrast", "margin", "alternative") if key in options}
    rejections = 0
    for _ in range(replicates):
        arms = np.repeat([0, 1], [plan.n_control, plan.n_treated])
        staying = random.random(len(arms)) >= options.get("dropout", 0)
        frames = (
            draw(family, random, arms[staying], shift),
            draw(family, random, np.zeros(HISTORICAL_ROWS)),
        )
        fit = procova("Y ~ A + prog(w1 + w2)", *frames, family=family)
        rejections += fit.effect(**test)["p_value"].iloc[0] < options.get("alpha", 0.05)
    return plan, rejections / replicates


def main(replicates=10_000):
    results = Parallel(n_jobs=-1)(delayed(achieved_power)(i, replicates) for i in range(len(PLANS)))
    rows = []
    for (family, _, options), (plan, achieved) in zip(PLANS, results, strict=True):
        others = ", ".join(f"{key}={value}" for key, value in options.items() if key != "method")
        figures = [
            plan.n_total,
            plan.n_unadjusted,
            f"{100 * plan.power:.1f}",
            f"{100 * achieved:.1f}",
        ]
        rows.append([family, plan.method, others, *figures])
    header = ["Family", "Method", "Options", "n", "Unadjusted n", "Planned power", "Achieved"]
    print_table("Power at the planned size", header, rows)


if __name__ == "__main__":
    # Workers find the cached function by name, which they cannot do in __main__.
    from benchmarks import planning

    planning.main()
