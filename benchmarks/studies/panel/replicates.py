"""One replicate of each study. Each returns p-values or errors by name, for `OneAtATime`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.studies.panel import scenarios
from benchmarks.studies.panel.scenarios import MAIN_FORMULA, PERIODS, Counties
from procova.estimation.arrays import Array
from procova.panel.analysis import fit_panel
from procova.panel.effect_model import EffectFit, fit_effects
from procova.panel.moments import Penalties
from procova.panel.result import PanelResult, fit_of
from procova.panel.scores import STATISTICS
from procova.panel.splitting import fit_split

Numbers = dict[str, float]
Random = np.random.Generator
# The paper's two cases: the options of the scenario, for each option `effects`.
CASES: dict[str, dict[str, Any]] = {"constant": {"errors": "serial"}, "lagged": {"decay": 0.9}}


def main_power(random: Random, n: int, effects: str, draws: int = 500) -> Numbers:
    """The paper's four right-tailed tests, and the default."""
    frame = scenarios.main(random, n, **CASES[effects]).frame
    paper = fit_panel(MAIN_FORMULA, frame, effects=effects, method="moments")
    shared: dict[str, Any] = {"draws": draws, "seed": random}
    return {
        "default": fit_panel(MAIN_FORMULA, frame, effects=effects).test(**shared).pvalue,
        "moments": paper.test(**shared).pvalue,
        "split": paper.test(statistic="split", **shared).pvalue,
        "cdm": paper.test(statistic="cdm", alternative="greater", **shared).pvalue,
        "dm": paper.test(statistic="dm", alternative="greater", **shared).pvalue,
    }


def default_power(
    random: Random,
    scenario: dict[str, Any],
    formula: str = MAIN_FORMULA,
    effects: str = "lagged",
    draws: int = 500,
) -> Numbers:
    panel = fit_panel(formula, scenarios.main(random, 300, **scenario).frame, effects=effects)
    return {
        name: panel.test(statistic=name, draws=draws, seed=random).pvalue
        for name in ("likelihood", "cdm")
    }


def lag_power(random: Random, draws: int = 500) -> Numbers:
    frame = scenarios.main(random, 300, **CASES["lagged"]).frame
    default, paper = (fit_panel(MAIN_FORMULA, frame, method=m) for m in ("mixture", "moments"))
    shared: dict[str, Any] = {"draws": draws, "seed": random}
    return _by_lag("default", default, **shared) | _by_lag("paper", paper, refit=False, **shared)


def _by_lag(name: str, panel: PanelResult, **options: Any) -> Numbers:
    return {f"{name} {lag}": panel.test(lag=lag, **options).pvalue for lag in range(PERIODS)}


def level(random: Random, effects: Sequence[float], lag: int, n: int = 100) -> Numbers:
    """Tests whose null is true, if everyone has these `effects` and that at `lag` is 0."""
    frame = scenarios.main(random, n, effect=effects).frame
    panel = fit_panel(MAIN_FORMULA, frame)

    def p_value(fit: PanelResult = panel, **options: Any) -> float:
        return fit.test(draws=99, seed=random, **options).pvalue

    combined = panel.test(lag=lag, draws=99, seed=random)
    found = {"lag": combined.pvalue, "lag and start": combined.tidy()["p_value"].iloc[1]}
    found |= {f"lag, {name}": p_value(lag=lag, statistic=name) for name in ("dm", "cdm", "split")}
    found["lag, start and subgroup, aipw"] = p_value(
        lag=lag, start=2, subgroup="X1 > 0", statistic="aipw"
    )
    if not any(effects):
        found |= {f"global, {name}": p_value(statistic=name) for name in STATISTICS}
        for method in ("moments", "parametric"):
            found[f"global, {method}"] = p_value(fit_panel(MAIN_FORMULA, frame, method=method))
        found["subgroup"] = p_value(subgroup="X1 > 0")
        found["start"] = p_value(start=3)
    return found


def published_level(random: Random, effects: Sequence[float], lag: int) -> Numbers:
    """The paper's lag test, of a null that is true."""
    frame = scenarios.main(random, 300, effect=effects).frame
    panel = fit_panel(MAIN_FORMULA, frame, method="parametric")
    return {"paper": panel.test(lag=lag, refit=False, draws=99, seed=random).pvalue}


def coverage(random: Random, errors: str, n: int = 120, effect: float = 0.5) -> Numbers:
    """The ends of the intervals, less the constant effect that they should hold."""
    frame = scenarios.main(random, n, effect=effect, errors=errors).frame
    panel = fit_panel(MAIN_FORMULA, frame, effects="constant")
    ends = {"conf_int": panel.conf_int(draws=199, seed=random)}
    for name, table in (("tidy", panel.tidy()), ("event_study", panel.event_study())):
        for lag in (0, 4):
            ends[f"{name} {lag}"] = tuple(table.loc[[lag], ["conf_low", "conf_high"]].iloc[0])
    return {
        f"{name} {side}": end - effect
        for name, both in ends.items()
        for side, end in zip(("low", "high"), both, strict=True)
    }


def consistency(random: Random, n: int) -> Numbers:
    draw, errors = scenarios.consistency(random, n), {}
    for method in ("moments", "parametric"):
        fitted = _vanishing_penalty(fit_panel("Y ~ x", draw.frame, method=method))
        aligned = fitted * np.where(np.vecdot(fitted, draw.effects) < 0, -1, 1)[:, None]
        errors[method] = _error(aligned, draw.effects)
    return errors


def warm_start(random: Random, revealed: int, n: int = 25_600) -> Numbers:
    """Learning only the sign from the revealed units, against learning the whole effect."""
    draw = scenarios.consistency(random, n, signed=True)
    panel = fit_panel("Y ~ x", draw.frame, method="moments", revealed=range(revealed))
    view = fit_of(panel).experiment.blind()
    direct = _effects(fit_split(view, view.known, fit_of(panel).settings))
    return {
        "warm": _error(_vanishing_penalty(panel), draw.effects),
        "direct": _error(direct, draw.effects),
    }


def _vanishing_penalty(panel: PanelResult) -> Array:
    """The paper's studies of estimation use λ = N^−½ and λ′ = 0, and refine every unit."""
    settings = replace(fit_of(panel).settings, penalties=Penalties(panel.nobs**-0.5, 0.0, False))
    return _effects(fit_effects(fit_of(panel).experiment.blind(), settings))


def _effects(fit: EffectFit) -> Array:
    return np.asarray(fit.scale * fit.effects[0])


def _error(fitted: Array, truth: Array) -> float:
    return float(((fitted - truth) ** 2).sum() / (truth**2).sum())


def county_power(random: Random, counties: Counties, null: bool, draws: int = 300) -> Numbers:
    frame = counties.lagged(random, null=null).frame
    formula = "Y ~ poly(z, 3)"
    default = fit_panel(formula, frame)
    # Stumps cannot follow this study's cubic trend into its tails.
    paper = fit_panel(formula, frame, method="moments", learner="linear")
    events = default.event_study()["p_value"]
    return {
        **_by_lag("default", default, draws=draws, seed=random),
        **_by_lag("paper", paper, refit=False, draws=draws, seed=random),
        **{f"event study {lag}": events[lag] for lag in range(PERIODS)},
    }


def county_subgroups(
    random: Random, counties: Counties, effect: float, draws: int = 300
) -> Numbers:
    frame, found = counties.stepped(random, effect).frame, {}
    for method, statistic in (("moments", "aipw"), ("mixture", "likelihood")):
        panel = fit_panel("Y ~ lpop", frame, effects="constant", method=method)
        groups = panel.subgroups("lpop", statistic=statistic, draws=draws, seed=random)
        found[f"{method} null"], found[f"{method} affected"] = groups["p_value"]
        found[f"{method} threshold"] = groups["threshold"].iloc[0] - counties.threshold
    return found
