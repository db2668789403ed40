"""Checks that the historical data is what the theory needs: other people, all untreated."""

from collections.abc import Iterable
from typing import NoReturn

from procova.errors import DataError, listed, quoted
from procova.formula.arms import Arms
from procova.formula.evaluation import evaluate
from procova.formula.outcome import Outcome
from procova.formula.table import Table
from procova.formula.values import Level, as_factor, match_level
from procova.prognostic.score.first_stage import FirstStage
from procova.prognostic.score.repeats import check_trial_is_new
from procova.prognostic.trial.identities import identified, positions_in
from procova.prognostic.trial.specification import Specification


def check_untreated(historical: Table, arms: Arms) -> None:
    if arms.column in historical:
        factor = as_factor(historical.column(arms.column))
        if treated := _treated(factor.used_levels, arms):
            _refuse_treated(treated, arms, historical.describe(factor.codes_in(treated) >= 0))


def check_against_trial(stage: FirstStage, spec: Specification, trial: Table) -> None:
    """What can be checked once the model is fitted, whether here or beforehand."""
    if stage.training is None:  # a file holds no rows to check
        return
    arms, historical = spec.arms, stage.training.source.table
    treated = _treated(stage.training.unused.levels.get(arms.column, ()), arms)
    if treated or stage.training.unused.sealed_as_other_than(arms.column, arms.levels[0]):
        _refuse_treated(treated, arms, "some of the rows that the model was fitted to")
    _check_other_people(trial, historical)
    _check_event_codes((spec.outcome, trial), (stage.outcome, historical))
    if all(name in trial for name in historical.names):
        check_trial_is_new(trial, arms.codes(trial) == 0, historical)


def _check_other_people(trial: Table, historical: Table) -> None:
    if historical.ids is None:
        return
    if trial.ids is None and historical.ids.name in trial:
        trial = identified(trial, str(historical.ids.name))
    if trial.ids is not None and (shared := positions_in(trial.ids, historical.ids) >= 0).any():
        raise DataError(
            f"The historical data also has the participants of {trial.describe(shared)}. The "
            "score must be learned on other people: leave them out with historical_subset=, or "
            "if two studies number their participants alike, give them distinct ids."
        )


def _treated(levels: Iterable[Level], arms: Arms) -> list[Level]:
    return [x for x in levels if str(x).strip() and match_level(x, arms.levels[:1]) is None]


def _refuse_treated(levels: list[Level], arms: Arms, where: str) -> NoReturn:
    raise DataError(
        f"The historical data must hold controls only, but {quoted(arms.column)} is "
        f"{listed(levels) or 'another value'}, not the control {quoted(arms.levels[0])}, in "
        f"{where}. Remove the treated rows, or drop the column if all are controls. If the arms "
        "are misread, pass treatment= or control=."
    )


def _check_event_codes(*sources: tuple[Outcome, Table]) -> None:
    """An event that is 1 throughout means all events, unless the other frame codes them 1/2."""
    codes = {
        as_factor(evaluate(outcome.variables[1], table, {})).used_levels: table.role
        for outcome, table in sources
        if len(outcome.variables) > 1
    }
    if (1,) in codes and (1, 2) in codes:
        raise DataError(
            f"There are no events in the {codes[1,]} data: the event is 1 in every row, and the "
            f"{codes[1, 2]} data codes it 1 for censored and 2 for an event. Check how it is coded."
        )
