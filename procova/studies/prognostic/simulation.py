"""simulate(): from scenarios and sizes to a table of operating characteristics."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pickle import PicklingError
from typing import Any

from procova.display.calls import as_code, changed_arguments
from procova.errors import (
    OptionError,
    check_size,
    quoted,
    recording_warnings,
)
from procova.estimation.arrays import Seed
from procova.estimation.families import FamilyName
from procova.estimation.inference import check_alpha
from procova.estimation.second_stage import HC_TYPES
from procova.files import PathLike
from procova.formula.missing import MissingMode
from procova.formula.scope import Scope, caller_scope
from procova.formula.syntax import parse_formula
from procova.prognostic.options import Options, Variance
from procova.studies.prognostic import grid
from procova.studies.prognostic.batches import InBatches
from procova.studies.prognostic.pilot import pilot
from procova.studies.prognostic.population import true_coefficients
from procova.studies.prognostic.replicates import Analysis, OneByOne
from procova.studies.prognostic.resampling import resampling, warn_if_reused
from procova.studies.prognostic.result import SimulationResult, collect
from procova.studies.prognostic.scenarios import COVARIATES, FORMULA, Scenario
from procova.studies.prognostic.together import Together
from procova.studies.runner import MOST_REPLICATES, run_study

_OF_THE_FIT = ("treatment", "control", "family", "learner", "strata", "center", "missing")


def simulate(
    scenario: Any,
    *,
    n: int | Sequence[int],
    n_historical: int | Sequence[int] | None = None,
    replicates: int = 1000,
    hc: Variance | None = None,
    seed: Seed = 0,
    n_jobs: int = 1,
    historical_ratio: float | Sequence[float] | None = None,
    checkpoint: PathLike | None = None,
    alpha: float = 0.05,
    formula: str | None = None,
    effect: float | None = None,
    truth: Mapping[str, float] | None = None,
    ratio: float = 1,
    treatment: str | None = None,
    control: object = None,
    family: FamilyName = "gaussian",
    learner: Any = "linear",
    strata: str | Sequence[str] | None = None,
    center: bool | None = None,
    missing: MissingMode = "drop",
) -> SimulationResult:
    """Simulate an analysis: its bias, precision, coverage and power, beside no adjustment.

    Each replicate draws a trial and its historical data, and analyses them as `procova` would.
    Each scenario is run at every pair of sizes, and one such combination is called a cell.

    Args:
        scenario: One of the paper's scenarios, `"A-1"` to `"D-9"` or `"all"`; or a function
            `f(random, n, n_historical)` that draws a trial and its historical data with the numpy
            Generator `random`; or a frame of your own controls, to resample; or a list of these.
        n: The trial's size, or a list of sizes.
        n_historical: The number of historical controls, or a list. Every pair of sizes is run.
        replicates: The number of trials to draw in each cell.
        hc: The small-sample correction of the standard errors, from `"HC0"` to `"HC3"`. The
            default is `"HC0"`, which makes none.
        seed: An int or a numpy Generator. It makes the study repeatable, whatever `n_jobs` is.
        n_jobs: The number of workers that joblib runs at once, or -1 for one on each core.
        historical_ratio: The number of historical controls as a multiple of `n`, or a list of
            multiples. Give either this or `n_historical`.
        checkpoint: A folder that keeps each finished cell. The same call resumes from it, also
            under a later version of procova or numpy.
        alpha: The level of the tests, and one minus that of the intervals.
        formula: The analysis, written as for `procova`. Your own scenario needs one. The paper's
            scenarios default to the paper's analysis.
        effect: For a function, the true marginal effect: a difference in means, or the hazard
            ratio of a Cox model with the arm alone, stratified if the analysis is. For a frame,
            the difference in means to add.
        truth: The true values of other terms, by name. A term without one has no bias or coverage.
        ratio: For a frame, the number of treated participants for each control.
        treatment: The column that holds the arm. By default it is the formula's first term.
        control: The arm that the others are compared with, as in `procova`.
        family: `"gaussian"` for a continuous outcome, `"binomial"` for a 0/1 outcome, or
            `"poisson"` for a count. Leave it out for a `Surv` outcome.
        learner: How the score is learned: `"linear"`, `"ridge"`, `"lasso"`, `"forest"`,
            `"boosting"`, `"super"`, or a scikit-learn estimator.
        strata: The column or columns within which the trial is randomized. A resampled trial is
            balanced within them.
        center: Whether to subtract the score's mean in the trial. By default that is done if the
            score interacts with the arm.
        missing: What to do about missing values in each draw: `"drop"`, `"raise"` or `"impute"`,
            as in `procova`.

    Returns:
        The study, whose `table` has a row for each scenario, pair of sizes and term.

    Examples:
        In the paper's scenario D-5, see how often each term's interval holds its true value.

        >>> from procova import simulate
        >>> study = simulate("D-5", n=1000, historical_ratio=4, replicates=500)
        >>> study.table[["term", "coverage_fixed", "coverage_estimated"]].round(2)
                term  coverage_fixed  coverage_estimated
        0  Intercept            0.88                0.95
        1          A            0.96                0.96
        2       prog            0.88                0.95

    References:
        Seya and Taguri (2026). On the uncertainty from the first-stage estimation of prognostic
        covariate adjustment in randomized controlled trials. arXiv:2604.01911, section 5.1.

        Morris, White and Crowther (2019). Using simulation studies to evaluate statistical
        methods. Statistics in Medicine 38, 2074-2102.
    """
    given = dict(locals())
    scope = caller_scope()
    Options(family=family, learner=learner, hc=hc, missing=missing, seed=seed)  # which checks them
    hc = "HC0" if hc is None else hc
    check_size("replicates", replicates, 1, MOST_REPLICATES)
    check_alpha(alpha)
    scenarios = grid.named_scenarios(scenario)
    _check_options_apply(list(scenarios.values()), formula, effect, truth, ratio)
    pairs = grid.sizes(n, n_historical, historical_ratio, len(scenarios))
    changed = changed_arguments(simulate, given)
    own = {name: code for name, code in changed.items() if name in _OF_THE_FIT}
    text = FORMULA if formula is None else formula
    options = {name: given[name] for name in _OF_THE_FIT} | {"hc": hc}
    analysis = Analysis(text, _portable(scope, text), options)
    # Released checkpoints hold these, so a new setting is added only when it is not at its default.
    settings: dict[str, Any] = {
        "formula": text,
        "hc": hc,
        "alpha": float(alpha),
        "ratio": float(ratio),
    }
    settings |= {name: re.sub(" at 0x[0-9a-f]+", "", code) for name, code in own.items()}
    settings["truth"] = {str(term): float(value) for term, value in (truth or {}).items()}
    settings["effect"] = None if effect is None else float(effect)
    is_the_papers = _is_the_papers(text) and own.keys() <= {"treatment", "control", "missing"}
    is_the_papers &= treatment in (None, "A") and hc in HC_TYPES

    works: dict[tuple[str, int, int], InBatches | OneByOne | Together] = {}
    with recording_warnings() as warned:
        for name, source in scenarios.items():
            true_effect = effect
            if isinstance(source, Scenario):
                if control not in (None, 0):
                    raise OptionError(
                        "In the paper's scenarios the control is 0. Leave control= out."
                    )
                if is_the_papers:
                    _check_enough_history(pairs)
                    works |= {(name, *pair): InBatches(source, *pair, hc, alpha) for pair in pairs}
                    continue
                if _has_the_papers_effect(text):
                    true_effect = true_coefficients(source)["A"]
            elif not callable(source):
                source = resampling(source, analysis, effect, ratio)
                warn_if_reused(source, max(map(sum, pairs)))
            largest = max(pairs, key=sum)
            work = OneByOne(source, analysis, *largest, true_effect, truth or {}, alpha)
            shape, settings[f"scenario {name}"], batched = pilot(work)
            for size, past in pairs:
                single = replace(work, n=size, n_historical=past, shape=shape)
                works[name, size, past] = replace(batched, single=single) if batched else single
        results = run_study(
            {"{}, n = {}, n_historical = {}".format(*key): w.cell() for key, w in works.items()},
            replicates,
            seed=seed,
            n_jobs=n_jobs,
            checkpoint=checkpoint,
            settings=settings,
            notes=warned,
        )
        by_cell = dict(zip(works, results.values(), strict=True))
        return collect(by_cell, text, {"hc": as_code(hc), **own}, int(replicates), alpha, warned)


def _check_options_apply(
    sources: list[Any], formula: str | None, effect: object, truth: object, ratio: Any
) -> None:
    published = [isinstance(source, Scenario) for source in sources]
    if formula is None and not all(published):
        raise OptionError('Your own scenario needs its analysis, as in formula="Y ~ A + prog(W)".')
    if effect is not None and not grid.is_number(effect):
        raise OptionError(f"effect must be a finite number, not {quoted(effect)}.")
    if not (
        truth is None or (isinstance(truth, Mapping) and all(map(grid.is_number, truth.values())))
    ):
        raise OptionError('truth must give numbers by term, as in truth={"prog": 1}.')
    if all(published) and (
        (effect is not None and _has_the_papers_effect(formula or FORMULA))
        or (truth and _is_the_papers(formula or FORMULA))
    ):
        raise OptionError(
            "The paper's scenarios have their own true values. Leave effect= and truth= out."
        )
    if not (grid.is_number(ratio) and 0.01 <= ratio <= 100):
        raise OptionError(f"ratio must be a number from 0.01 to 100, not {quoted(ratio)}.")
    if ratio != 1 and any(map(callable, sources)):
        raise OptionError(
            "ratio= applies to resampling. Other scenarios assign the arms themselves."
        )


def _is_the_papers(formula: str) -> bool:
    return parse_formula(formula)[1:] in [
        parse_formula(f)[1:] for f in (FORMULA, "Y ~ A + prog(.)")
    ]


def _has_the_papers_effect(formula: str) -> bool:
    return parse_formula(formula).left == parse_formula(FORMULA).left


def _check_enough_history(pairs: list[tuple[int, int]]) -> None:
    n, past = min(pairs, key=lambda pair: pair[1])
    if past < (least := len(COVARIATES) + 2):
        raise OptionError(
            f"The paper's score needs {least} historical controls or more, but the cell with "
            f"n = {n:,} has {past}. Raise n_historical= or historical_ratio=."
        )


def _portable(scope: Scope, formula: str) -> Scope:
    """Only the caller's variables that the formula could name, since workers get a copy."""
    import cloudpickle

    parse_formula(formula)
    variables = {}
    for word in {*re.findall(r"\w+", formula), "__name__"} & scope.variables.keys():
        # A column's name may also be that of something in the caller's scope that cannot travel.
        with suppress(TypeError, PicklingError):
            cloudpickle.dumps(scope.variables[word])
            variables[word] = scope.variables[word]
    return Scope(variables, scope.trusted)
