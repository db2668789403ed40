"""Validate a model by visit: each visit's score on the controls who were seen there."""

import numpy as np

from procova.errors import OptionError
from procova.formula.records import missed_rows
from procova.formula.table import Frame, Table
from procova.formula.values import Level
from procova.prognostic.score.accuracy import Accuracy, check_enough_to_validate
from procova.prognostic.score.by_visit import StageByVisit
from procova.prognostic.score.first_stage import FirstStage
from procova.prognostic.score.out_of_sample import cross_validate, on_new_rows


def by_visit(stage: FirstStage, frame: Frame | None, visit: object) -> dict[Level, Accuracy]:
    """At one visit, or at each that `frame` has. A missed visit is passed over in silence."""
    if not isinstance(stage, StageByVisit):
        raise OptionError("visit= needs a model by visit, with a term such as us(visit | id).")
    labels = stage.visits.labels
    wanted = range(len(labels)) if visit is None else [stage.visits.position(visit)]
    if frame is None:
        return {labels[each]: cross_validate(stage.stages[each]) for each in wanted}
    table = Table(frame, "validation")
    table = table.selected(np.flatnonzero(~missed_rows(table, stage.outcome)))
    codes = stage.visit_of(table) if visit is None else stage.visits.codes(table)
    check_enough_to_validate(int(np.isin(codes, wanted).sum()))
    rows = {each: table.selected(np.flatnonzero(codes == each)) for each in wanted if each in codes}
    return {labels[each]: on_new_rows(stage.stages[each], own) for each, own in rows.items()}
