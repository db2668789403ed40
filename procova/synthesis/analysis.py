"""sdd(): from a formula, a trial and observational data to the effect for everyone."""

from typing import Any

from procova.errors import (
    OptionError,
    check_choice,
    check_column_name,
    check_size,
    recording_warnings,
)
from procova.estimation.arrays import Seed, check_seed, generator
from procova.formula.limits import within_memory
from procova.formula.missing import MISSING_MODES, MissingMode
from procova.formula.scope import caller_scope
from procova.formula.table import Frame, Table
from procova.learners.column_names import with_column_names
from procova.learners.estimators import learner_name
from procova.synthesis.data import Layout, read_data
from procova.synthesis.diagnostics import warn_if_undetermined
from procova.synthesis.fit import SddFit
from procova.synthesis.methods import FIXED_WEIGHTS, METHODS, SddMethod
from procova.synthesis.model import Model
from procova.synthesis.population import copy_columns
from procova.synthesis.regressions import Fitter, chosen_learner, is_kernel_ridge
from procova.synthesis.result import SddResult
from procova.synthesis.support import Support, warn_of_scales
from procova.workers import check_n_jobs

FEWEST_DRAWS, MOST_DRAWS = 10, 10_000
MOST_DRAWN_ROWS = 100_000_000  # of the trial, in all draws: about 6 GB


def sdd(
    formula: str,
    trial: Frame | None,
    observational: Frame,
    *,
    pre: str | None = None,
    period: str | None = None,
    unit: str | None = None,
    method: SddMethod = "direct",
    learner: Any = None,
    control: object = None,
    missing: MissingMode = "drop",
    draws: int = 200,
    seed: Seed = 0,
    n_jobs: int = 1,
) -> SddResult:
    """Generalize a trial's effect to the patients it excluded, with observational data.

    This is the Synthesized Difference in Differences of Strobl and Lasko. The outcome is regressed
    on the covariates in each arm and period of the observational data. The trial then chooses the
    three weights with which those four regressions add up to the effect.

    Args:
        formula: The outcome after treatment, the arm and the covariates: `"Y ~ T | X1 + X2"`.
        trial: A two-arm trial with a row for each person, as a pandas, Polars or Arrow table or a
            dict of columns. It may be None for `"cdd"` and `"observational"`.
        observational: Treated people and controls from the population that you want the effect
            for, with the outcome before and after treatment.
        pre: The column of the outcome before treatment, if there is a row for each person. A
            function of the outcome in the formula, as in `log(Y)`, is applied to it too.
        period: The column that says before or after, if there is a row for each person and period.
        unit: With `period`, the column that identifies a person.
        method: `"direct"` fits the weights and an intercept to the trial's outcomes, and `"sdd"`
            is the paper's estimator. Its comparators are `"cdd"`, `"two_step"`,
            `"linear_transform"`, `"observational"` and `"trial"`, and its ablations `"no_pre"`
            and `"unconstrained"`.
        learner: The regression. By default `InkKernelRidge`; or a learner's name, as in
            `procova()`, or a scikit-learn regressor.
        control: The reference arm, with the same default as in `procova()`.
        missing: `"drop"` incomplete rows with a warning, `"raise"`, or `"impute"` covariates.
        draws: Bootstrap draws. They are made when an interval is first asked for.
        seed: Makes the bootstrap, the folds and a random learner repeatable.
        n_jobs: Workers for the bootstrap, or -1 for all cores.

    Returns:
        The effect as a function of the covariates, its averages, and the diagnostics.

    Raises:
        ProcovaError: The formula, the data or an option cannot give a valid analysis.

    Examples:
        >>> from procova import datasets, sdd
        >>> trial, registry = datasets.simulated_narrow_trial()
        >>> fit = sdd("Y ~ T | age + severity", trial, registry, pre="Y0", draws=50)
        >>> fit.effect()["estimate"].round(1).to_dict()
        {'all': -5.2, 'inside': -6.5, 'outside': -3.6}

    References:
        Strobl and Lasko. Synthesized Difference in Differences.
    """
    scope = caller_scope()
    check_choice("method", method, METHODS)
    check_choice("missing", missing, MISSING_MODES)
    check_size("draws", draws, FEWEST_DRAWS, MOST_DRAWS)
    check_seed(seed)
    check_n_jobs(n_jobs)
    layout = _layout(pre, period, unit)
    if trial is None and method not in FIXED_WEIGHTS:
        raise OptionError(
            f'method="{method}" needs a trial. Without one, use method="cdd", which assumes that '
            "the confounding is the same before and after treatment."
        )
    learner = chosen_learner(learner)
    with recording_warnings() as warned, within_memory():
        table = Table(observational, "observational")
        data = read_data(
            formula,
            table,
            None if trial is None else Table(trial, "trial"),
            scope,
            layout,
            control,
            missing,
            every_level=isinstance(learner, str) or is_kernel_ridge(learner),
        )
        if data.trial and draws * len(data.trial.people) > MOST_DRAWN_ROWS:
            raise OptionError(
                f"{draws:,} draws of {len(data.trial.people):,} trial rows are over the limit of "
                f"{MOST_DRAWN_ROWS:,} in all. Ask for fewer with draws=."
            )
        support = Support(data)
        support.warn_of_gaps()
        warn_of_scales(data)
        state = int(generator(seed).integers(2**31))
        named = with_column_names(learner, data.covariates.design.named_columns)
        model = Model(data, Fitter(named, data.covariates, state), state)
        model.effects(method)  # so that a learner that fails does so here
        warn_if_undetermined(model, method)
    name, frame = learner_name(learner), copy_columns(table)
    fit = SddFit(method, name, int(draws), model, support, frame, n_jobs, tuple(warned))
    return SddResult(data.formula, fit.method, fit.learner, fit.draws, fit)


def _layout(pre: str | None, period: str | None, unit: str | None) -> Layout:
    layout = Layout(pre, period, unit)
    for option, name in vars(layout).items():
        if name is not None:
            check_column_name(option, name)
    if pre is None and period is None:
        raise OptionError(
            "The observational data needs the outcome before treatment. Name its column with "
            'pre="<column>"; or, with a row for each person and period, pass period="<column>".'
        )
    if pre is not None and period is not None:
        raise OptionError(
            "Give pre= for a row a person, or period= for a row a person and period, not both."
        )
    if unit is not None and period is None:
        raise OptionError("unit= goes with period=. With pre=, each row is already one person.")
    return layout
