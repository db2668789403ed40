"""simulate(): from scenarios and sizes to a table of operating characteristics."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from procova.display.calls import as_code, changed_arguments
from procova.errors import (
    DataError,
    FitError,
    OptionError,
    check_choice,
    check_size,
    listed,
    quoted,
    recording_warnings,
)
from procova.estimation.arrays import Seed
from procova.estimation.inference import check_alpha
from procova.estimation.second_stage import HC_TYPES
from procova.files import PathLike
from procova.formula.scope import Scope, caller_scope
from procova.formula.syntax import parse_formula
from procova.prognostic.first_stage import check_first_stage_options
from procova.studies.prognostic import grid
from procova.studies.prognostic.batches import InBatches
from procova.studies.prognostic.population import true_coefficients
from procova.studies.prognostic.replicates import Analysis, OneByOne
from procova.studies.prognostic.resampling import resampling, warn_if_reused
from procova.studies.prognostic.result import SimulationResult, collect
from procova.studies.prognostic.scenarios import COVARIATES, FORMULA, Scenario
from procova.studies.runner import MOST_REPLICATES, run_study

_OF_THE_FIT = ("treatment", "control", "family", "learner", "strata", "center", "missing")
PILOT_DRAWS = 20


def simulate(
    scenario: Any,
    *,
    n: int | Sequence[int],
    n_historical: int | Sequence[int] | None = None,
    replicates: int = 1000,
    hc: str = "HC0",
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
    family: str = "gaussian",
    learner: Any = "linear",
    strata: str | Sequence[str] | None = None,
    center: bool | None = None,
    missing: str = "drop",
) -> SimulationResult:
    """Simulate an analysis: its bias, precision, coverage and power, beside no adjustment.

    Args:
        scenario: One of the paper's scenarios, `"A-1"` to `"D-9"` or `"all"`; or a function
            `f(random, n, n_historical)` that draws a trial and its historical data with the numpy
            Generator `random`; or a frame of your own controls, to resample; or a list of these.
        n: The trial's size, or a list of sizes.
        n_historical: The number of historical controls, or a list. Every pair of sizes is run.
        replicates: Trials to draw for each scenario and pair of sizes.
        hc: The small-sample correction.
        seed: Makes the study repeatable, whatever `n_jobs` is.
        n_jobs: Workers, through joblib; -1 for all.
        historical_ratio: Instead of `n_historical`, multiples of `n`.
        checkpoint: A folder that keeps each finished cell. The same call resumes from it.
        alpha: The level of the tests, and one minus that of the intervals.
        formula: The analysis. Your own scenario needs one.
        effect: For a function, the true difference in means, or hazard ratio. For a frame, the
            difference in means to add.
        truth: The true values of other terms, by name. A term without one has no bias or coverage.
        ratio: For a frame, treated participants for each control.
        treatment: As in `procova`.
        control: As in `procova`.
        family: As in `procova`.
        learner: As in `procova`.
        strata: As in `procova`. A resampled trial is balanced within them.
        center: As in `procova`.
        missing: As in `procova`.

    Returns:
        The study, whose `table` has a row for each scenario, pair of sizes and term.
    """
    given = dict(locals())
    scope = caller_scope()
    check_first_stage_options(family, learner, missing, seed)
    check_choice("hc", hc, HC_TYPES)
    check_size("replicates", replicates, 1, MOST_REPLICATES)
    check_alpha(alpha)
    scenarios = grid.named_scenarios(scenario)
    _check_options_apply(list(scenarios.values()), formula, effect, truth, ratio)
    pairs = grid.sizes(n, n_historical, historical_ratio, len(scenarios))
    changed = changed_arguments(simulate, given)
    own = {name: code for name, code in changed.items() if name in _OF_THE_FIT}
    text = FORMULA if formula is None else formula
    options = {name: given[name] for name in (*_OF_THE_FIT, "hc")}
    analysis = Analysis(text, _portable(scope, text), options)
    settings = {"formula": text, "hc": hc, "alpha": float(alpha), **own}
    settings |= {name: as_code(given[name]) for name in ("effect", "truth", "ratio")}

    works: dict[tuple[str, int, int], InBatches | OneByOne] = {}
    with recording_warnings() as warned:
        for name, source in scenarios.items():
            is_published = isinstance(source, Scenario)
            if is_published and not own and _is_the_papers(text):
                for pair in pairs:
                    check_size("n_historical", pair[1], len(COVARIATES) + 2, grid.MOST_ROWS)
                    works[name, *pair] = InBatches(source, *pair, hc, alpha)
                continue
            if not callable(source):
                source = resampling(source, analysis, effect, ratio)
                warn_if_reused(source, max(map(sum, pairs)))
            true_effect = true_coefficients(source)["A"] if is_published else effect
            if is_published and control not in (None, 0):
                raise OptionError("In the paper's scenarios the control is 0. Leave control= out.")
            cells = [OneByOne(source, analysis, *p, true_effect, truth or {}, alpha) for p in pairs]
            works |= {(name, *pair): work for pair, work in zip(pairs, cells, strict=True)}
            settings[f"scenario {name}"] = _pilot(max(cells, key=lambda w: w.n + w.n_historical))
        results = run_study(
            {"{}, n = {}, n_historical = {}".format(*key): w.cell() for key, w in works.items()},
            replicates,
            seed=seed,
            n_jobs=n_jobs,
            checkpoint=checkpoint,
            settings=settings,
        )
        by_cell = dict(zip(works, results.values(), strict=True))
        return collect(by_cell, text, {"hc": as_code(hc), **own}, int(replicates), alpha, warned)


def _check_options_apply(
    sources: list[Any], formula: object, effect: object, truth: object, ratio: Any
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
    if (effect is not None or truth) and all(published):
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
    return parse_formula(formula)[1:] == parse_formula(FORMULA)[1:]


def _portable(scope: Scope, formula: str) -> Scope:
    """Only the caller's variables that the formula could name, since workers get a copy."""
    parse_formula(formula)
    words = set(re.findall(r"\w+", formula)) | {"__name__"}
    return Scope({w: scope.variables[w] for w in words if w in scope.variables}, scope.trusted)


def _pilot(work: OneByOne) -> str:
    """Fail early, and warn once. Returns a mark of the scenario's code, for a checkpoint."""
    digest, errors = hashlib.sha256(), []
    for random in np.random.default_rng(0).spawn(PILOT_DRAWS):
        trial, historical = work.draw(random)
        try:
            fit = work.analysis(trial, historical, random)
            terms = work.terms(fit)
        except (DataError, FitError) as error:
            errors.append(error)
            continue
        for name in work.truth:
            if name not in terms:
                raise OptionError(
                    f"truth= names {quoted(name)}, but the terms are {listed(terms)}."
                )
        # Rounded, so that another machine's last digits do not make it another study.
        digest.update(" ".join(f"{x:.7g}" for row in terms.values() for x in row).encode())
        return digest.hexdigest()
    raise type(errors[0])(f"None of the first {PILOT_DRAWS} draws could be fitted. {errors[0]}")
