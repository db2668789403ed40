"""The power and level of plans for survival, a rival or one visit, and of re-estimated ones.

Each trial is analysed with a locked score. The tests run a small version.
"""

import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from scipy import special

from benchmarks.planning import POPULATION, draw, means, planning_model
from benchmarks.reporting import print_table
from procova import ProcovaWarning, load_model, procova, prognostic_model, sample_size
from procova.estimation.families import FAMILIES
from procova.estimation.inference import infer
from procova.estimation.regression import fit_regression
from procova.estimation.second_stage import Trial, second_stage

SURVIVAL = "Surv(time, status)"


def locked(model):
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder) / "model.json")
        return load_model(Path(folder) / "model.json")


def times(random, arms, hazard_ratio=1.0):
    """Exponential times in each arm, so that whole arms have proportional hazards."""
    w1, w2, noise = random.normal(size=(3, len(arms)))
    failure = -special.log_ndtr(0.56 * w1 + 0.42 * w2 + 0.51**0.5 * noise) / hazard_ratio**arms
    censoring = random.uniform(0.5, 1.5, len(arms))
    seen = {"time": np.minimum(failure, censoring), "status": failure < censoring}
    return {**seen, "A": arms, "w1": w1, "w2": w2}


@cache
def model_of(family):
    if family != "survival":
        return locked(planning_model(family))
    controls = times(np.random.default_rng(0), np.zeros(50_000))
    return locked(prognostic_model(f"{SURVIVAL} ~ w1 + w2", controls))


def arms_of(plan):
    return np.repeat([0, 1], [plan.n_control, plan.n_treated])


def rejects(formula, trial, model=None, **options):
    return procova(formula, trial, model, **options).effect()["p_value"].iloc[0] < 0.05


def quick_p_value(trial, score, family="gaussian", hc="HC0"):
    """The p-value of `Y ~ A + score`, straight from the arrays. The tests hold it to procova's."""
    arms, ones = trial["A"], np.ones(len(score))
    designs = Trial([np.column_stack([ones, arm * ones, score]) for arm in (0, 1)], arms)
    fit = fit_regression(designs.design, trial["Y"] * 1.0, FAMILIES[family], constant_columns=1)
    found, contrast = second_stage(designs, fit, hc).means, np.array([-1, 1])
    error = np.sqrt(contrast @ found.fixed @ contrast)
    df = len(arms) - 3 if family == "gaussian" else None
    return infer(contrast @ found.values, error, df).p_value


def score_of(coefficients, trial):
    return np.column_stack([np.ones(len(trial["A"])), trial["w1"], trial["w2"]]) @ coefficients


def survival(replicates, ratio=1):
    random, model = np.random.default_rng(ratio), model_of("survival")
    events = [times(random, np.full(POPULATION, arm), 0.7)["status"].mean() for arm in (0, 1)]
    plan = sample_size(
        0.7, contrast="hazard_ratio", event_probability=events, model=model, ratio=ratio
    )
    trials = (times(random, arms_of(plan), 0.7) for _ in range(replicates))
    achieved = np.mean([rejects(f"{SURVIVAL} ~ A + prog()", trial, model) for trial in trials])
    return plan.n_total, plan.n_total, plan.power, achieved


def versus(replicates):
    """The design that adjusts for w1 alone, at the size that the score's plan gives it."""
    random = np.random.default_rng(3)
    plan = sample_size(0.4, model=planning_model("gaussian"), versus="w1")
    arms = np.arange(plan.n_versus) % 2
    trials = (draw("gaussian", random, arms, 0.4) for _ in range(replicates))
    achieved = np.mean([rejects("Y ~ A + w1", trial) for trial in trials])
    return plan.n_versus, plan.n_versus, plan.tidy().power["versus"], achieved


def one_visit(replicates):
    """The second of three visits. With nobody missing, the mixed model is that visit's ANCOVA."""
    random, term = np.random.default_rng(5), "us(visit | id)"

    def visits(arms, shift):
        people, count = draw("gaussian", random, arms, shift), len(arms)
        rows = {name: np.tile(values, 3) for name, values in people.items()}
        rows |= {"id": np.tile(np.arange(count), 3), "visit": np.repeat([1, 2, 3], count)}
        return rows | {"Y": rows["Y"] * rows["visit"] / 2 + random.normal(size=3 * count)}

    model = locked(prognostic_model(f"Y ~ w1 + w2 + {term}", visits(np.zeros(50_000), 0)))
    plan, coefficients = sample_size(0.6, model=model, visit=2), model.params.to_numpy()[3:6]
    trials = (visits(arms_of(plan), 0.6) for _ in range(replicates))
    seconds = ({name: each[t["visit"] == 2] for name, each in t.items()} for t in trials)
    p_values = [quick_p_value(each, score_of(coefficients, each), hc="HC2") for each in seconds]
    achieved = np.mean(np.array(p_values) < 0.05)
    return plan.n_total, plan.n_total, plan.power, achieved


def reestimated(replicates, family, shift, is_null):
    """The plan assumes too good a score, and is made again when half its outcomes are in."""
    random, model = np.random.default_rng([4, is_null]), model_of(family)
    covariates = random.normal(size=(2, POPULATION))
    m0, m1 = (means(family, *covariates, each).mean() for each in (0, shift))
    outcome = {"sd": 2**0.5} if family == "gaussian" else {"control_mean": m0}
    plan = sample_size(m1 - m0, correlation=0.85 if family == "gaussian" else 0.7, **outcome)
    sizes, rejections, coefficients = [], [], model.params.to_numpy()
    for _ in range(replicates):
        everyone = draw(family, random, np.arange(5 * plan.n_total) % 2, 0 if is_null else shift)
        blinded = {name: each[: plan.n_control] for name, each in everyone.items() if name != "A"}
        sizes.append(plan.reestimate("Y ~ prog()", blinded, model).n_total)
        trial = {name: each[: sizes[-1]] for name, each in everyone.items()}
        rejections.append(quick_p_value(trial, score_of(coefficients, trial), family) < 0.05)
    return plan.n_total, np.mean(sizes), 0.05 if is_null else 0.8, np.mean(rejections)


STUDIES = {
    "Survival": survival,
    "Survival, 2:1": lambda n: survival(n, ratio=2),
    "`versus`, at `n_versus`": versus,
    "Re-estimated, continuous": lambda n: reestimated(n, "gaussian", 0.3, False),
    "Re-estimated, continuous, no effect": lambda n: reestimated(n, "gaussian", 0.3, True),
    "Re-estimated, binary": lambda n: reestimated(n, "binomial", -0.7, False),
    "Re-estimated, binary, no effect": lambda n: reestimated(n, "binomial", -0.7, True),
    "One visit of three": one_visit,
}


def main(replicates=5000, *positions):
    warnings.simplefilter("ignore", ProcovaWarning)
    rows = []
    for position, (name, study) in enumerate(STUDIES.items()):
        if not positions or str(position) in positions:
            planned, final, *rates = study(int(replicates))
            rows.append([name, planned, f"{final:.0f}", *(f"{100 * rate:.1f}" for rate in rates)])
            print(rows[-1], file=sys.stderr, flush=True)
    header = ["Plan", "Planned n", "Mean final n", "Planned rejections (%)", "Achieved"]
    print_table("Plans in use", header, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
