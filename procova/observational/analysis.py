"""ate(): from a formula and a frame to a result."""

from functools import partial
from typing import Any

import numpy as np

from procova.display.progress import progress
from procova.errors import (
    FitError,
    FormulaError,
    OptionError,
    check_choice,
    check_size,
    quoted,
    recording_warnings,
    warn,
)
from procova.estimation.arrays import Array, Seed, generator
from procova.formula.missing import MISSING_MODES, MissingMode
from procova.formula.scope import caller_scope
from procova.formula.table import Frame, Table
from procova.learners.conditional import CONDITIONAL_NAMES, DEFAULT_LEARNER, is_network
from procova.learners.estimators import check_learner, learner_name
from procova.learners.networks import require_torch
from procova.observational.bootstrap import FEWEST_DRAWS, MOST_DRAWS, bootstrap_covariances
from procova.observational.cohort import Cohort, check_arm_sizes, read_cohort
from procova.observational.fit import AteFit, CrossFitting
from procova.observational.given import read_predictions
from procova.observational.methods import PAPER_TRIM, AteMethod, Method, Observed, estimate_means
from procova.observational.nuisance import Learners, Predictions, learn_predictions
from procova.observational.overlap import warn_of_poor_overlap
from procova.observational.result import AteResult
from procova.workers import check_n_jobs

DEFAULT_FOLDS, MOST_FOLDS = 5, 1000
LEADING_SHARE, FEWEST_ROWS_TO_JUDGE = 0.5, 100


def ate(
    formula: str,
    frame: Frame,
    *,
    method: AteMethod = "calibrated",
    r: int = 2,
    k: int = 1,
    outcome_learner: Any = None,
    propensity_learner: Any = None,
    predictions: Any = None,
    control: object = None,
    folds: int = DEFAULT_FOLDS,
    trim: float | None = None,
    draws: int = 0,
    missing: MissingMode = "drop",
    seed: Seed = 0,
    n_jobs: int = 1,
) -> AteResult:
    """Estimate average treatment effects where the treatment was not randomized.

    Every method assumes that the covariates hold all that affects both treatment and outcome.

    Args:
        formula: `"Y ~ D | Z1 + Z2"`: the outcome, the column of arms, and after `|` what was
            measured before treatment. An outcome that is always 0 or 1 is taken as binary.
        frame: A pandas, Polars or Arrow table, a dict of columns, or a file.
        method: `"calibrated"` and `"dml"` (also called `"aipw"`) are doubly robust. `"rcl"` is
            stable under poor overlap, but biased if the outcome model is wrong. `"ipw"` and
            `"regression"` each rest on one model, and need `draws` for a standard error.
        r: The highest power of arm less propensity in RCL's weights, from 2.
        k: RCL's order of orthogonality, from 1 to `r`.
        outcome_learner: `"smooth"` (the default), `"linear"`, `"ridge"`, `"lasso"`, `"forest"`,
            `"boosting"`, `"mlp"`, `"super"`, `"tarnet"`, `"dragonnet"`, or a scikit-learn
            estimator. Each arm gets its own fit.
        propensity_learner: The same names, where `"linear"` is also called `"logistic"`, or a
            scikit-learn classifier. A network named for only one learner serves as both.
        predictions: `{"outcome": frame, "propensity": frame}`, made elsewhere and out of sample,
            in place of the learners. Each has a row for each unit and a column for each arm.
        control: The reference arm. By default 0, False or the smallest number; the one label
            that reads "placebo" or "control"; or the first level of a Categorical.
        folds: The number of folds for cross-fitting, stratified by arm.
        trim: For DML and IPW, hold the propensities within `[trim, 1 - trim]`. No row is dropped.
        draws: Bootstrap draws: how often to resample and refit, such as 200, for the standard
            errors of `"ipw"` and `"regression"`. The other methods keep their formula.
        missing: `"drop"` incomplete rows with a warning, `"raise"`, or `"impute"` covariates.
        seed: Makes the folds, the learners and the bootstrap repeatable.
        n_jobs: Folds, or bootstrap samples, to fit at once; -1 for all cores.

    Returns:
        An `AteResult`.

    Raises:
        ProcovaError: The formula, the data or an option cannot give a valid analysis.

    Examples:
        >>> from procova import ate, datasets
        >>> cohort = datasets.simulated_cohort()  # the true effect is 3
        >>> fit = ate("Y ~ D | severity + age + stage", cohort)
        >>> fit.effect().loc["1 vs 0", ["estimate", "conf_low", "conf_high"]].round(1).to_dict()
        {'estimate': 3.0, 'conf_low': 2.4, 'conf_high': 3.6}

    References:
        Huang, Leung, Yan, Wu, Ma, Yuan, Wang and Huang (2022). Robust Causal Learning for the
        Estimation of Average Treatment Effects. arXiv:2209.01805.

        Chernozhukov et al. (2018). Double/debiased machine learning for treatment and structural
        parameters. The Econometrics Journal 21, C1–C68.
    """
    scope = caller_scope()
    chosen = Method(method, r, k, trim)
    check_choice("missing", missing, MISSING_MODES)
    check_size("folds", folds, 2, MOST_FOLDS)
    if not (isinstance(draws, int | np.integer) and draws == 0):
        check_size("draws, if not 0,", draws, FEWEST_DRAWS, MOST_DRAWS)
    check_n_jobs(n_jobs)
    random = generator(seed)
    with recording_warnings() as warned:
        cohort = read_cohort(formula, Table(frame, "observational"), scope, control, missing)
        units = cohort.units
        if predictions is None:
            learners = _learners(outcome_learner, propensity_learner, cohort)
            check_arm_sizes(cohort.arms, units.arms, folds, f"each of the {folds} folds needs one")
            order = units.order()
            with progress("Cross-fitting") as report:
                fitted, fold = learn_predictions(
                    learners, units, order, folds, random, n_jobs=n_jobs, report=report
                )
            _warn_if_exact(cohort, fitted)
        else:
            _check_nothing_to_fit(outcome_learner, propensity_learner, folds, draws)
            fitted = read_predictions(predictions, cohort)
        observed = Observed(units.outcome, units.arms, units.levels, fitted, cohort.rows.describe)
        means = estimate_means(chosen, observed)
        warn_of_poor_overlap(cohort, fitted.propensity, means.weights)
        _warn_of_constant_arms(cohort)
        if not warned:  # otherwise its cause has been named
            _warn_of_leading_row(cohort, means.influence)
        if trim:
            _check_trim(trim, cohort, fitted.propensity)

        resampled: dict[Method, Array] = {}
        if draws:
            trimmed = Method("ipw", trim=trim or PAPER_TRIM)
            methods = (Method("regression"), Method("ipw"), trimmed)
            with progress("Bootstrapping") as report:
                resampled = bootstrap_covariances(
                    methods, learners, units, order, folds, draws, random, n_jobs, report
                )
            if not chosen.has_formula and chosen not in resampled:
                raise FitError(
                    "A bootstrap sample gave some row a propensity of 0 for its own arm, so IPW "
                    f'has no standard error. Pass trim={PAPER_TRIM}, or use method="calibrated".'
                )
    fitting = None
    if predictions is None:
        names = learner_name(learners.outcome), learner_name(learners.propensity)
        fitting = CrossFitting(*names, int(folds), fold, int(draws), resampled)
    fit = AteFit(chosen, cohort, observed, means, fitting, tuple(warned))
    return AteResult(cohort.formula, method, fit)


def _learners(outcome: Any, propensity: Any, cohort: Cohort) -> Learners:
    networks = list(filter(is_network, (outcome, propensity)))
    default = networks[0] if networks else DEFAULT_LEARNER
    learners = Learners(*(default if each is None else each for each in (outcome, propensity)))
    for_classes = None if cohort.units.binary else False
    check = partial(check_learner, names=CONDITIONAL_NAMES)
    advice = "The outcome is not 0 or 1, so pass a regressor."
    check(learners.outcome, argument="outcome_learner", for_classes=for_classes, advice=advice)
    check(learners.propensity, argument="propensity_learner", for_classes=True)
    for name in networks:
        require_torch(name)
    if not cohort.covariates:
        raise FormulaError(
            "There are no covariates after '|', so nothing would be adjusted for. Name them, or "
            'compare the arms of a randomized trial with procova("Y ~ A", trial).'
        )
    return learners


def _check_nothing_to_fit(outcome: Any, propensity: Any, folds: int, draws: int) -> None:
    given = {
        "outcome_learner": outcome is not None,
        "propensity_learner": propensity is not None,
        "folds": folds != DEFAULT_FOLDS,
        "draws": draws != 0,
    }
    for name, is_given in given.items():
        if is_given:
            raise OptionError(
                f"{name} does not apply with predictions=, which leaves nothing to fit or refit. "
                "Leave one of them out."
            )


def _warn_if_exact(cohort: Cohort, fitted: Predictions) -> None:
    outcome, arms = cohort.units.outcome, cohort.units.arms
    errors = outcome - fitted.outcome[arms, np.arange(len(arms))]
    if np.abs(errors).mean() < 1e-5 * outcome.std():
        warn(
            "The covariates and the arm predict the outcome exactly. Check that no covariate was "
            "computed from the outcome."
        )


def _warn_of_leading_row(cohort: Cohort, influence: Array) -> None:
    if influence.shape[1] < FEWEST_ROWS_TO_JUDGE:
        return
    for own in influence[1:]:
        squares = (own - influence[0]) ** 2
        if squares.max() > LEADING_SHARE * squares.sum():
            warn(
                f"Over {LEADING_SHARE:.0%} of an effect's variance is owed to "
                f"{cohort.rows.describe(squares == squares.max())}. Check its outcome and "
                "covariates for an error or a code that means missing, and its weight."
            )
            return


def _check_trim(trim: float, cohort: Cohort, propensity: Array) -> None:
    levels, arms = cohort.arms.levels, cohort.units.arms
    if trim >= 1 / len(levels):
        raise OptionError(
            f"trim must be below 1/{len(levels)}, since {len(levels)} propensities add up to 1."
        )
    for arm, level in enumerate(levels):
        if (propensity[arm, arms == arm] < trim).mean() > 0.5:
            warn(f"trim={trim:g} changes the weights of most of arm {quoted(level)}. Lower it.")


def _warn_of_constant_arms(cohort: Cohort) -> None:
    for arm, level in enumerate(cohort.arms.levels):
        own = cohort.units.outcome[cohort.units.arms == arm]
        if not np.ptp(own):
            warn(
                f"The outcome is {own[0]:g} in every row of arm {quoted(level)}, so the standard "
                "errors leave out the uncertainty of that arm's mean."
            )
