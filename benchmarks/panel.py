"""Power, level and accuracy of the tests for staggered experiments, beside the published figures.

python -m benchmarks.panel [STUDY ...] [--checkpoint FOLDER] [--n-jobs N]
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.reporting import print_table
from benchmarks.studies.one_at_a_time import OneAtATime
from benchmarks.studies.panel import designs, replicates
from benchmarks.studies.panel.replicates import CASES
from benchmarks.studies.panel.scenarios import MAIN_FORMULA, Counties
from procova.studies.runner import Cell, run_study

ALPHA = 0.1
SIZES = (300, 400, 500, 600, 700)
PUBLISHED_POWER = {
    ("constant", "moments"): (0.44, 0.57, 0.675, 0.745, 0.875),
    ("constant", "split"): (0.155, 0.135, 0.235, 0.345, 0.44),
    ("constant", "cdm"): (0.20, 0.195, 0.185, 0.25, 0.23),
    ("constant", "dm"): (0.145, 0.135, 0.145, 0.125, 0.185),
    ("lagged", "moments"): (0.31, 0.46, 0.53, 0.645, 0.695),
    ("lagged", "split"): (0.135, 0.15, 0.175, 0.335, 0.43),
    ("lagged", "cdm"): (0.165, 0.27, 0.21, 0.20, 0.26),
    ("lagged", "dm"): (0.145, 0.125, 0.14, 0.11, 0.19),
}
# Everyone's effect at each lag, and the lag whose null is tested.
NULLS = {
    "No effect": ((0, 0, 0, 0, 0), 1),
    "(0, 2, 2, 2, 2), lag 0": ((0, 2, 2, 2, 2), 0),
    "(3, 0, 0, 0, 0), lag 1": ((3, 0, 0, 0, 0), 1),
    "(2, 2, 0, 0, 0), lag 2": ((2, 2, 0, 0, 0), 2),
}
LAG_HEADER = ["", *(f"Lag {lag}" for lag in range(5))]


def rate(p_values, digits=2):
    return f"{np.mean(p_values <= ALPHA):.{digits}f}"


def beside(ours, published):
    return [f"{own} ({other:g})" for own, other in zip(ours, published, strict=True)]


def by_lag(results, name):
    return [rate(results[f"{name} {lag}"]) for lag in range(5)]


def main_study(run):
    work = {
        f"{effects} {n}": partial(replicates.main_power, n=n, effects=effects)
        for n in SIZES
        for effects in CASES
    }
    results, rows = run(work, 200), []
    for effects in CASES:
        for name in ("default", "moments", "split", "cdm", "dm"):
            ours = [rate(results[f"{effects} {n}"][name]) for n in SIZES]
            published = PUBLISHED_POWER.get((effects, name))
            rows.append([effects, name, *(beside(ours, published) if published else ours)])
    print_table("Power of the global test (published)", ["Effects", "Test", *SIZES], rows)


def default_study(run):
    options = {}
    for effects, scenario in CASES.items():
        options[f"Rare responders, {effects}"] = {"scenario": scenario, "effects": effects}
        negated = {"scenario": scenario | {"sign": -1}, "effects": effects}
        options[f"Rare responders, {effects}, negated"] = negated
    for effect in (0.2, -0.2, 0.5, -0.5):
        options[f"{effect:+} for everyone"] = {"scenario": {"effect": effect}}
    nonlinear = {"scenario": {"effect": "nonlinear"}}
    options["X2² - 4/3"] = nonlinear
    options["X2² - 4/3, with I(X2^2)"] = nonlinear | {"formula": f"{MAIN_FORMULA} + I(X2^2)"}
    options["Rare responders, heavy tails"] = {"scenario": {"decay": 0.9, "errors": "heavy"}}
    options["+0.2, heavy tails"] = {"scenario": {"effect": 0.2, "errors": "heavy"}}
    delayed = {"effect": (0, 0.25, 0.5, 0.5, 0.5), "errors": "persistent"}
    options["Delayed, persistent errors"] = {"scenario": delayed}
    work = {name: partial(replicates.default_power, **each) for name, each in options.items()}
    rows = [[name, rate(r["likelihood"]), rate(r["cdm"])] for name, r in run(work, 1000).items()]
    print_table("Power at N = 300", ["Effect", "Default", "cdm"], rows)


def lag_study(run):
    results = run({"lags": replicates.lag_power}, 100)["lags"]
    rows = [
        ["Default", *by_lag(results, "default")],
        ["moments, refit=False", *beside(by_lag(results, "paper"), (0.42, 0.4, 0.27, 0.25, 0.18))],
    ]
    print_table("Power by lag at N = 300 (published)", LAG_HEADER, rows)


def under_nulls(replicate):
    return {name: partial(replicate, effects=e, lag=lag) for name, (e, lag) in NULLS.items()}


def level_study(run):
    results = run(under_nulls(replicates.level), 1000)
    rows = [
        [test, *(rate(each[test], 3) if test in each else "" for each in results.values())]
        for test in results["No effect"]
        if test != "failures"
    ]
    print_table("Rejections of a true null", ["Test", *NULLS], rows)


def design_study(run):
    work = {name: design.level for name, design in designs.DESIGNS.items()}
    results = run(
        work | {"12 clusters, with people as units": designs.Design(12).people_as_units}, 1000
    )
    tests = [name for name in results["12 clusters"] if name != "failures"]
    rows = [
        [name, *(f"{np.mean(each[test] <= 0.05):.3f}" if test in each else "" for test in tests)]
        for name, each in results.items()
    ]
    print_table("Rejections of a true null at 0.05, in other designs", ["Design", *tests], rows)


def overall_study(run):
    results = run({name: design.overall for name, design in designs.OVERALL.items()}, 500)
    rows = [
        [name, f"{r['error'].mean():.3f}", f"{np.mean(np.abs(r['error']) <= r['reach']):.3f}"]
        for name, r in results.items()
    ]
    print_table("The overall effect, which is 1", ["Design", "Bias", "Coverage"], rows)


def published_level_study(run):
    results = run(under_nulls(replicates.published_level), 200)
    rows = [["parametric, refit=False", *(rate(each["paper"]) for each in results.values())]]
    print_table("Rejections of a true null by the paper's lag test", ["Test", *NULLS], rows)


def coverage_study(run):
    errors = ("heavy", "persistent")
    results = run({each: partial(replicates.coverage, errors=each) for each in errors}, 200)
    rows = []
    for name in ("conf_int", "tidy 0", "tidy 4", "event_study 0", "event_study 4"):
        ends = [(each[f"{name} low"], each[f"{name} high"]) for each in results.values()]
        cells = [f"{np.mean((a <= 0) & (b >= 0)):.3f} ({np.nanmedian(b - a):.2f})" for a, b in ends]
        rows.append([name, *cells])
    print_table("Coverage of 95% intervals (median width)", ["Interval", *errors], rows)


def error_table(title, header, results, published):
    rows = [
        [name, *beside([f"{each[name].mean():.2g}" for each in results.values()], figures)]
        for name, figures in published.items()
    ]
    print_table(title, [header, *results], rows)


def consistency_study(run):
    work = {f"{n:,}": partial(replicates.consistency, n=n) for n in (200, 1600, 25_600)}
    published = {"moments": (0.108, 0.0093, 0.00081), "parametric": (0.0093, 0.00083, 0.000075)}
    error_table("Error up to sign (published)", "Units", run(work, 20), published)


def warm_start_study(run):
    work = {str(m): partial(replicates.warm_start, revealed=m) for m in (25, 100, 800)}
    published = {"warm": (0.062, 0.020, 0.0089), "direct": (0.60, 0.15, 0.022)}
    error_table("Error with the sign (published)", "Revealed", run(work, 20), published)


def county_study(run):
    replicate = partial(replicates.county_power, counties=Counties.read())
    work = {"power": partial(replicate, null=False), "level": partial(replicate, null=True)}
    results = run(work, 100)
    published = {
        "paper": (0.73, 0.95, 0.97, 0.84, 0.69),
        "event study": (0.42, 0.26, 0.25, 0.23, 0.27),
    }
    rows = [["Power, default", *by_lag(results["power"], "default")]]
    for name, figures in published.items():
        rows.append([f"Power, {name}", *beside(by_lag(results["power"], name), figures)])
    rows += [[f"Level, {n}", *by_lag(results["level"], n)] for n in ("default", *published)]
    print_table("Counties (published)", LAG_HEADER, rows)


def subgroup_study(run):
    replicate = partial(replicates.county_subgroups, counties=Counties.read())
    work = {str(effect): partial(replicate, effect=effect) for effect in (-0.1, -0.2, -0.3)}
    rows = [
        [
            method,
            effect,
            rate(each[f"{method} affected"]),
            rate(each[f"{method} null"]),
            f"{np.median(each[f'{method} threshold']):.2f}",
        ]
        for effect, each in run(work, 100).items()
        for method in ("moments", "mixture")
    ]
    header = ["Method", "Effect", "Affected group", "Null group", "Median error of the threshold"]
    print_table("Rejections in discovered subgroups", header, sorted(rows))


STUDIES = {
    "main": main_study,
    "level": level_study,
    "designs": design_study,
    "overall": overall_study,
    "default": default_study,
    "published-level": published_level_study,
    "consistency": consistency_study,
    "warm-start": warm_start_study,
    "counties": county_study,
    "subgroups": subgroup_study,
    "lags": lag_study,
    "coverage": coverage_study,
}


def run_cells(work, count, **options):
    cells = {name: Cell(OneAtATime(replicate)) for name, replicate in work.items()}
    results = run_study(cells, count, **options)
    for name, each in results.items():
        if len(failures := each["failures"]):
            print(f"{name}: {len(failures)} of {count} replicates failed. {failures[0]}")
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"Any of {', '.join(STUDIES)}. Default: all.")
    parser.add_argument("--checkpoint", type=Path)
    parser.add_argument("--n-jobs", type=int, default=1)
    arguments = parser.parse_args()
    for name in arguments.studies or STUDIES:
        folder = arguments.checkpoint and arguments.checkpoint / name
        STUDIES[name](partial(run_cells, checkpoint=folder, n_jobs=arguments.n_jobs))


if __name__ == "__main__":
    main()
