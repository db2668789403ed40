"""What the summary of a staggered experiment says, and that of one test."""

from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from procova.display import numbers
from procova.display.grids import effect_grid
from procova.display.layout import Block, Facts, Grid, Notes
from procova.errors import FitError, counted, joined, listed, quoted
from procova.formula.scope import Scope
from procova.panel.fit import PanelFit
from procova.panel.hypotheses import RandomizationFit

if TYPE_CHECKING:
    from procova.display.summary import Summary

# Each lag takes a fit for every start, so longer panels are tested one lag at a time.
MOST_PERIODS_TESTED = 12
_DESIGNS = {
    "staggered": "Staggered adoption",
    "single": "One adoption time",
    "crossover": "Crossover, taken to have no carry-over",
}
_METHODS = {
    "mixture": "a mixture likelihood",
    "moments": "residual moments",
    "parametric": "residual moments, linear in the covariates",
}
NOT_EXACT = (
    "With refit=False a lag test is not exact: the effects were learned from outcomes that show "
    "who started when, if any other lag has an effect. It can reject a true null far too often."
)

Tests = Mapping[int | None, RandomizationFit]
"""By lag, with None for the global test."""


def usual_tests(panel: PanelFit, scope: Scope, **options: Any) -> Tests:
    """The global test, and that of every lag that can be tested."""
    tests: dict[int | None, RandomizationFit] = {None: panel.test(scope, **options)}
    schedule = panel.experiment.schedule
    if schedule.periods <= MOST_PERIODS_TESTED:
        for lag in sorted({each.lag for each in schedule.comparisons() if each.controls.any()}):
            with suppress(FitError):  # the summary says which lags have no test
                tests[lag] = panel.test(scope, lag=lag, **options)
    return tests


def summarize(panel: PanelFit, tests: Tests, alpha: float) -> "Summary":
    from procova.display.summary import Summary

    blocks: list[Block] = [_facts(panel), _test_grid(tests)]
    blocks += average_blocks(panel, alpha, by_lag=True)
    return Summary(f"Randomization tests: {panel.outcome}", [*blocks, _notes(panel, tests)])


def average_blocks(panel: PanelFit, alpha: float, *, by_lag: bool) -> list[Block]:
    if (overall := panel.averages.overall) is None:
        return []
    tables = [panel.effect(alpha, overall=True).rename(index=str.capitalize)]
    tables += [panel.effect(alpha).rename(index="Lag {}".format)] if by_lag else []
    estimates, noun = pd.concat(tables).dropna(), panel.roster.noun
    if estimates.empty:
        return []
    experiment = panel.experiment
    treated = np.count_nonzero(
        experiment.seen & (experiment.schedule.lags >= 0)[experiment.cohorts]
    )
    which = f"all {treated:,} treated {noun}-periods"
    if overall.cells < treated:
        which = f"the {overall.cells:,} of {treated:,} treated {noun}-periods that have a control"
    footnote = (
        "Each cohort against those not yet treated, adjusted for covariates and earlier outcomes. "
        f"Overall averages {which}. These intervals and p-values are large-sample, not exact. A "
        "randomization test uses another statistic, so it can reject where an interval holds 0."
    )
    title = f"Average effect in all {noun}s"
    return [effect_grid(title, {"Difference": estimates}, alpha, True, footnote)]


def _facts(panel: PanelFit) -> Facts:
    experiment, periods = panel.experiment, panel.periods
    cohorts = [
        f"{periods.name(start) if start < len(periods) else 'never'} ({size:,})"
        for start, size in zip(
            experiment.schedule.starts, np.bincount(experiment.cohorts), strict=True
        )
    ]
    size = f"{counted(panel.nobs, panel.roster.noun)}, {len(periods)} periods ({periods.span})"
    blind = "without the starts"
    if revealed := int(experiment.revealed.sum()):
        blind = f"with the starts of {counted(revealed, 'revealed unit')} only"
    items = [
        ("Formula", panel.formula),
        ("Design", f"{_DESIGNS[panel.design]}: {size}"),
        ("Starts", joined(cohorts, most=13)),
        (
            "Effects",
            f"{panel.effects.capitalize()}, from {_METHODS[panel.settings.method]}, {blind}",
        ),
        ("Learner", panel.settings.regressor.name),
    ]
    if panel.strata:
        count = experiment.strata.max() + 1
        items.insert(3, ("Strata", f"{count:,}, by {listed(panel.strata)}"))
    if gaps := np.count_nonzero(~experiment.seen):
        cells = counted(experiment.seen.size, f"{panel.roster.noun}-period")
        items.insert(3, ("Gaps", f"{gaps:,} of {cells} have no outcome"))
    if panel.roster.clustered:
        rows, column = counted(panel.rows, "row"), quoted(panel.roster.labels.name)
        items.insert(2, ("Clusters", f"by {column}; {rows} averaged by cluster and period"))
    conditioning = panel.effect_fit.conditioning
    if conditioning is not None and panel.effects == "lagged" and not np.isnan(conditioning):
        items.append(("Jacobian", f"median condition number {conditioning:.3g}"))
    return Facts(items)


def _test_grid(tests: Tests) -> Grid:
    rows = [
        [
            "At any lag" if lag is None else f"At lag {lag}",
            numbers.p_value(test.pvalue),
            "yes" if test.exact else "NO",
        ]
        for lag, test in tests.items()
    ]
    first = next(iter(tests.values()))
    footnote = f"Statistic: {first.method}; {first.draws:,} draws."
    if len(tests) > 2:
        footnote += " The p-values are not adjusted for testing several lags."
    title = first.hypothesis.removesuffix(", at any lag").removesuffix(", at every lag")
    return Grid(f"Null: {title[0].lower()}{title[1:]}", ["", "p-value", "Exact"], rows, footnote)


def _notes(panel: PanelFit, tests: Tests) -> Notes:
    schedule = panel.experiment.schedule
    within = " within strata" * bool(panel.strata)
    notes = [f"The tests hold only if the start was randomized{within}."]
    if not panel.experiment.seen.all():
        notes.append("They also take treatment to have played no part in the gaps.")
    if panel.roster.clustered:
        notes.append(
            "Each cluster counts once, whatever its size. Treatment must not have changed who is "
            "in a cluster's rows."
        )
    if schedule.periods > MOST_PERIODS_TESTED:
        notes.append(f"With over {MOST_PERIODS_TESTED} periods, lags are tested on request only.")
    elif untested := [lag for lag in range(schedule.lag_count) if lag not in tests]:
        notes.append(f"No test at lag {listed(untested, 'or')}: it has no controls to shuffle.")
    if not all(test.exact for test in tests.values()):
        notes.append(NOT_EXACT)
    return Notes([*notes, *panel.warnings])


def blocks_of_test(test: RandomizationFit) -> list[Block]:
    kind = "exact" if test.exact else "NOT exact"
    facts = [
        ("Null", test.hypothesis),
        ("Statistic", test.method),
        ("p-value", f"{numbers.p_value(test.pvalue)} ({kind}; {test.draws:,} draws)"),
    ]
    rows = [
        [label, f"{units:,}", f"{reference.statistic:z.4g}", numbers.p_value(reference.p_value)]
        for label, (_, units, reference) in zip(test.labels, test.parts, strict=True)
    ]
    footnote = "Nested comparisons are combined by Fisher's method, and the chains by Bonferroni's."
    header = ["", "Units shuffled", "Statistic", "p-value"]
    return [
        Facts(facts),
        Grid("Comparisons", header, rows, footnote * test.combined),
        Notes([] if test.exact else [NOT_EXACT]),
    ]


def further_blocks(
    panel: PanelFit,
    statistic: str,
    ends: tuple[float, float] | None,
    subgroups: pd.DataFrame | None,
    event_study: pd.DataFrame | None,
    alpha: float,
) -> list[Block]:
    """The results of conf_int(), subgroups() and event_study(), where they are given.

    `statistic` is that of the tests which are shown with them.
    """
    blocks: list[Block] = []
    units = counted(panel.nobs, panel.roster.noun)
    if ends is not None:
        width = ends[1] - ends[0]
        low, high = (
            numbers.format_estimate(end, 10 * width if np.isfinite(width) else 0) for end in ends
        )
        level = f"{numbers.confidence(alpha)} interval"
        text = f"{level} [{low}, {high}], for all {units}, from the statistic cdm."
        if statistic != "cdm":
            text += (
                f" The tests above use {statistic}, so they can reject while this interval holds "
                "0, or the reverse. The global test agrees with it under --statistic cdm."
            )
        blocks.append(Facts([("Constant effect", text)]))
    if subgroups is not None:
        rows = [
            [
                str(name),
                f"{row['units']:,}",
                f"{row['fitted_effect']:z.3g}",
                numbers.p_value(row["p_value"]),
            ]
            for name, row in subgroups.iterrows()
        ]
        header = ["", "Units", "Fitted effect", "Exact p-value"]
        blocks.append(Grid(f"Subgroups of all {units}, found without the starts", header, rows))
    if event_study is not None and len(event_study := event_study.dropna()):
        tables = {"Two-way fixed effects": event_study.rename(index="Lag {}".format)}
        blocks.append(
            effect_grid("Event study of all units", tables, alpha, True, "Large-sample, not exact.")
        )
    return blocks
