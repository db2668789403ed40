"""fit_panel(): from a formula and a long frame to a result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from procova.errors import (
    DataError,
    OptionError,
    check_choice,
    check_column_name,
    counted,
    listed,
    quoted,
    recording_warnings,
)
from procova.estimation.arrays import Seed, check_seed, generator
from procova.formula.limits import within_memory
from procova.formula.named_columns import NamedColumns
from procova.formula.scope import caller_scope
from procova.formula.syntax import parse_formula
from procova.formula.table import Frame, Table, strata_names
from procova.learners.column_names import with_column_names
from procova.learners.estimators import check_learner, unfitted_copy
from procova.panel.clusters import read_people, warn_of_unnamed_clusters
from procova.panel.effect_model import EFFECTS, METHODS, Effects, PanelMethod, Settings, fit_effects
from procova.panel.experiment import Experiment
from procova.panel.fit import PanelFit
from procova.panel.gaps import PANEL_MISSING, PanelMissing, check_gaps, warn_if_gaps_follow_starts
from procova.panel.layout import read_layout, read_schedule
from procova.panel.reading import check_randomized, read_covariates, read_outcome, read_strata
from procova.panel.regressions import STUMPS, Regressor
from procova.panel.result import PanelResult
from procova.panel.schedule import DESIGNS, PanelDesign

MOST_CELLS = 200_000_000  # units by cohorts by periods
MOST_COEFFICIENTS = 2_500  # periods by columns of φ


def fit_panel(
    formula: str,
    frame: Frame,
    *,
    unit: str | None = "id",
    time: str = "period",
    start: str = "start",
    cluster: str | None = None,
    missing: PanelMissing = "raise",
    effects: Effects = "lagged",
    method: PanelMethod = "mixture",
    design: PanelDesign = "staggered",
    learner: Any = None,
    strata: str | Sequence[str] | None = None,
    revealed: Any = None,
    sign: int | None = None,
    seed: Seed = 0,
) -> PanelResult:
    """Learn treatment effects without the starts, for exact tests in a staggered experiment.

    The start must have been randomized. Nothing here corrects for units that chose their own.

    Args:
        formula: The outcome and baseline covariates, such as `"Y ~ X1 + X2"` or `"Y ~ 1"`.
        frame: A row for each unit and period, as a frame or a file. With `cluster`, a row for each
            person and period in which they were measured.
        unit: The column that names the randomized units. With `cluster` it names the people, only
            so that they can be checked, and may be absent or None.
        time: The column of periods: numbers, dates or an ordered Categorical.
        start: The column with the period in which the unit starts; missing for never.
        cluster: The column of the randomized clusters, if the rows are people within them. The
            outcome is averaged in each cluster and period, and each covariate over the cluster.
        missing: `"raise"` if a unit lacks a period or an outcome. `"ignore"` allows such gaps, and
            states that treatment played no part in them.
        effects: `"lagged"` for an effect at each lag since the start, or `"constant"`.
        method: `"mixture"`, a likelihood with the start latent; or the paper's `"moments"` or
            `"parametric"`, which use products of residuals.
        design: `"staggered"`; `"single"`, for one start time; or `"crossover"`, in which those
            who start in the first period stop when the others start.
        learner: Regresses the outcomes, and their products, on the covariates. As in
            `procova()`. By default least squares, or boosted stumps for `"moments"`.
        strata: The column or columns within which the starts were randomized.
        revealed: Units whose starts the model may use, and the tests then leave alone. Given
            like the `subgroup` of `PanelResult.test`, and chosen without regard to outcomes.
        sign: 1 or -1, if every unit's effect is known to have that sign. Not for `"mixture"`.
        seed: Makes a random learner repeatable.

    Returns:
        A `PanelResult`, whose `test()` gives the p-values.

    Raises:
        ProcovaError: The formula, the data or an option cannot give a valid analysis.

    Examples:
        >>> from procova import datasets, fit_panel
        >>> visits = datasets.simulated_panel()
        >>> fit = fit_panel("Y ~ age + marker", visits, unit="id", time="period", start="start")
        >>> round(fit.test(draws=999).pvalue, 3)
        0.004

    References:
        Fit CATE Once: Model-Assisted Randomization Tests Without Sample Splitting.
        arXiv:2605.09116.
    """
    scope = caller_scope()
    settings = _settings(effects, method, learner, sign, revealed, seed)
    check_choice("design", design, DESIGNS)
    check_choice("missing", missing, PANEL_MISSING)
    parsed = parse_formula(formula)
    with recording_warnings() as warned, within_memory():
        table = Table(frame, "panel")
        randomized, person = _unit_columns(table, unit, cluster)
        stratifiers = _column_names(table, randomized, time, start, strata, cluster is not None)
        roster, periods = read_layout(table, randomized, time, start, clustered=cluster is not None)
        people = None if person is None else read_people(table, person, roster)
        schedule, cohorts = read_schedule(table, start, design, roster, periods)
        outcome, outcomes, measured = read_outcome(
            parsed.left, table, roster, start, scope, missing
        )
        check_gaps(~np.isnan(outcomes), roster, periods, missing)
        barred = {name: "the outcome" for name in outcome.columns if name in roster.others}
        barred |= {randomized: f"the {roster.noun}", time: "the period", start: "the start"}
        barred |= {} if person is None else {person: "the unit"}
        if outcome.columns and not set(outcome.columns) & set(roster.others):
            raise DataError(
                f"The outcome {quoted(outcome.label)} never changes within a {roster.noun}. It "
                "must be measured in each period."
            )
        features, names = read_covariates(
            parsed.right, table, roster, barred, scope, measured, people
        )
        codes = read_strata(stratifiers, table, roster, cohorts)
        check_randomized(features, names, cohorts, codes)
        warn_of_unnamed_clusters(roster, cohorts)
        shown = np.zeros(len(cohorts), dtype=bool)
        if revealed is not None and (shown := roster.choose(revealed, "revealed", scope)).all():
            raise OptionError("revealed selects every unit, which leaves none to test.")
        experiment = Experiment(schedule, features, codes, outcomes, cohorts, shown)
        _check_limits(experiment)
        warn_if_gaps_follow_starts(experiment.seen, schedule, cohorts, codes)
        named = with_column_names(settings.regressor.learner, NamedColumns(tuple(names), {}))
        settings = replace(settings, regressor=replace(settings.regressor, learner=named))
        effect_fit = fit_effects(experiment.blind(), settings)
    fit = PanelFit(
        formula=parsed.text,
        effects=effects,
        design=design,
        experiment=experiment,
        settings=settings,
        effect_fit=effect_fit,
        roster=roster,
        periods=periods,
        outcome=outcome.label,
        rows=int(measured.sum()),
        strata=tuple(stratifiers),
        warnings=tuple(warned),
    )
    return PanelResult(parsed.text, effects, method, design, fit)


def _settings(
    effects: Effects, method: PanelMethod, learner: Any, sign: object, revealed: object, seed: Seed
) -> Settings:
    check_choice("effects", effects, EFFECTS)
    check_choice("method", method, METHODS)
    check_seed(seed)
    if learner is None:
        learner = STUMPS if method == "moments" else "linear"
    else:
        check_learner(learner)
    if sign is not None:
        if not (isinstance(sign, int | float | np.number) and sign in (1, -1)) or sign is True:
            raise OptionError(f"sign must be 1, -1 or None, not {quoted(sign)}.")
        if method == "mixture":
            raise OptionError('sign does not apply to method="mixture", which tries both signs.')
        if revealed is not None:
            raise OptionError("The revealed units serve to learn the sign. Leave one of them out.")
    regressor = Regressor(unfitted_copy(learner), int(generator(seed).integers(2**31)))
    known_sign = None if sign is None else 1 if sign == 1 else -1
    return Settings(method, effects == "constant", regressor, known_sign)


def _unit_columns(table: Table, unit: str | None, cluster: str | None) -> tuple[str, str | None]:
    """The column that was randomized, and that of the people within it if there is one."""
    if cluster is None:
        if unit is None:
            raise OptionError("unit may be None only with cluster=. Name the units' column.")
        return unit, None
    check_column_name("cluster", cluster)
    if unit is None or unit == cluster or (unit == "id" and unit not in table):
        return cluster, None
    check_column_name("unit", unit)
    table.require(unit, " Name the column with unit=, or leave it out.")
    return cluster, unit


def _column_names(
    table: Table, unit: str, time: str, start: str, strata: Any, clustered: bool
) -> list[str]:
    """Checks all the columns that are named by an option, and returns the strata's."""
    names = strata_names(strata, table)
    noun = "cluster" if clustered else "unit"
    options = [(noun, unit), ("time", time), ("start", start), *(("strata", n) for n in names)]
    for option, name in options:
        check_column_name(option, name)
        other = " If people were randomized in clusters, use cluster=." * (option == "unit")
        table.require(name, f" Name the column with {option}=.{other}")
    if len({unit, time, start}) < 3:
        raise OptionError(
            f"{noun}, time and start must be three different columns, not "
            f"{listed([unit, time, start])}."
        )
    return names


def _check_limits(experiment: Experiment) -> None:
    units, periods = experiment.outcomes.shape
    cohorts, width = len(experiment.schedule.starts), experiment.features.shape[1]
    if units * cohorts * max(periods, width) > MOST_CELLS:
        raise DataError(
            f"{counted(units, 'unit')} by {cohorts} cohorts by {max(periods, width)} periods or "
            f"columns is over the limit of {MOST_CELLS:,} cells. Average over longer periods."
        )
    if periods * width > MOST_COEFFICIENTS:
        raise DataError(
            f"{periods} periods by {counted(width, 'column')} of covariates is over the limit of "
            f"{MOST_COEFFICIENTS:,} coefficients. Use fewer terms, or longer periods."
        )
