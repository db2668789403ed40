"""What data says about the outcome and the score, for a plan to start from."""

import os
from dataclasses import dataclass

from procova.errors import OptionError, warn
from procova.formula.scope import Scope
from procova.formula.values import Level
from procova.formula.visits import Visits
from procova.prognostic.score.by_visit import StageByVisit
from procova.prognostic.score.first_stage import FirstStage, Rival
from procova.prognostic.score.model import PrognosticModel, load_model, stage_of
from procova.prognostic.score.out_of_sample import cross_validate
from procova.prognostic.score.rivals import rival_of


@dataclass(frozen=True)
class Visit:
    visits: Visits
    position: int

    @property
    def label(self) -> Level:
        return self.visits.labels[self.position]


@dataclass(frozen=True)
class Figures:
    family: str
    mean: float
    sd: float
    correlation: float | None  # None if nothing is adjusted for
    offset_correlation: float = 0.0
    rival: Rival | None = None
    visit: Visit | None = None


def read_model(model: object) -> FirstStage:
    if isinstance(model, str | os.PathLike):
        model = load_model(model)
    if not isinstance(model, PrognosticModel):
        raise OptionError(
            f"model must come from prognostic_model() or load_model(), not be a "
            f"{type(model).__name__}."
        )
    return stage_of(model)


def model_figures(model: object, versus: str | None, visit: object, scope: Scope) -> Figures | None:
    stage = None if model is None else read_model(model)
    chosen = None
    if isinstance(stage, StageByVisit):
        last = len(stage.visits) - 1
        if visit is None:
            stage.visits.require_order("Planning for the last visit, for want of visit=,")
        chosen = Visit(stage.visits, last if visit is None else stage.visits.position(visit))
        stage = stage.stages[chosen.position]
    elif visit is not None:
        raise OptionError(
            "visit= needs a model with a score for each visit, whose formula has a term such as "
            "us(visit | id)."
        )
    if stage is None:
        if versus is not None:
            raise OptionError(
                "versus= is measured on a model's historical rows. Give model= too, or make a "
                "second plan with the correlation of those terms."
            )
        return None
    rival = stage.rival if versus is None else rival_of(stage, versus, scope)
    found = cross_validate(stage)
    correlation = max(float(found.table[0, 0]), 0.0)
    if not correlation:
        warn("Out of sample the score does not predict the outcome, so it saves nothing.")
    mean, sd = found.outcome_mean, found.outcome_sd
    return Figures(
        stage.target.name, mean, sd, correlation, found.offset_correlation, rival, chosen
    )
