"""A fitted first stage, as plain data. `PrognosticModel` is its public face."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

from procova.errors import silenced_warnings
from procova.estimation.arrays import Array
from procova.files import Origin
from procova.formula.design import Design
from procova.formula.groups import Groups
from procova.formula.missing import MissingMode, Source, fill, used_as_codes
from procova.formula.outcome import Outcome
from procova.formula.sides import RightSide
from procova.formula.table import Table
from procova.formula.values import Level
from procova.formula.variables import Variable
from procova.prognostic.coefficients import CoefficientSet
from procova.prognostic.score.accuracy import Accuracy
from procova.prognostic.score.file.envelope import Content
from procova.prognostic.score.profile import Profile, Spread, profile_columns
from procova.prognostic.score.scorers import Scorer
from procova.prognostic.score.targets import Target
from procova.prognostic.score.unseen import Averaging, Unseen
from procova.prognostic.score.unused_columns import UnusedColumns

_T = TypeVar("_T")


@dataclass(frozen=True)
class TrainingRows:
    """What a model that was fitted in this process knows of the historical data."""

    source: Source
    learner: Any  # unfitted, to be cross-validated
    seed: int
    unused: UnusedColumns = field(default_factory=UnusedColumns)
    groups: Groups | None = None
    # (clusters, p): a_j, where La_j is cluster j's influence on a regression's coefficients.
    cluster_parts: Array | None = None


@dataclass(frozen=True)
class HistoricalClusters:
    column: str
    count: int


@dataclass(frozen=True)
class Rival:
    """Terms that a trial could adjust for without any score."""

    terms: str
    correlation: float  # of their regression with the outcome, cross-validated


@dataclass(frozen=True)
class SavedFile:
    """What a model that was read from a file knows of it."""

    content: Content
    profile: Profile
    accuracy: Accuracy | None
    path: Path | None = None


@dataclass(frozen=True, eq=False)
class FirstStage:
    formula: str
    target: Target
    learner: str
    nobs: int
    design: Design
    scorer: Scorer
    outcome: Outcome
    side: RightSide
    missing: MissingMode
    fills: Mapping[str, Level]
    dropped: Mapping[str, int]
    imputed: Mapping[str, int]
    spread: float  # the size against which a score counts as constant
    cautions: tuple[str, ...] = ()
    unseen: Unseen = "error"
    rival: Rival | None = None
    clusters: HistoricalClusters | None = None
    training: TrainingRows | None = None  # exactly one of these two is there
    file: SavedFile | None = None
    remembered: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def variables(self) -> list[Variable]:
        return list(self.design.codings)

    @property
    def offsets(self) -> tuple[Variable, ...]:
        return self.side.offsets

    @property
    def folds(self) -> int:
        """For cross-validation, which keeps clusters whole."""
        return min(self.scorer.folds, self.clusters.count) if self.clusters else self.scorer.folds

    @property
    def n_controls(self) -> int:
        return self.nobs

    @property
    def placing(self) -> list[Variable]:
        """What decides which score a row gets, and so is never imputed."""
        return []

    @property
    def by_visit(self) -> Mapping[Level, "FirstStage"]:
        """A plain model for each visit, or nothing if there is one score for all."""
        return {}

    def at(self, visit: object = None) -> "FirstStage":
        """The plain model that scores a visit, by default the last."""
        return self

    def with_each(self, change: Callable[["FirstStage"], "FirstStage"]) -> "FirstStage":
        """After a change to the plain model, or to that of each visit."""
        return change(self)

    @property
    def source(self) -> Source | None:
        return self.training.source if self.training else None

    @property
    def origins(self) -> list[Origin]:
        origin = self.source.table.origin if self.source else None
        return [origin] if origin else []

    @property
    def coefficients(self) -> CoefficientSet:
        df = self.nobs - self.design.size if self.target.name == "gaussian" else None
        return CoefficientSet(
            self.design.names,
            self.scorer.estimates,
            self.clusters.count - 1 if self.clusters else df,
            why_no_errors=self.target.why_no_errors,
        )

    @cached_property
    def profile(self) -> Profile:
        if self.file:
            return self.file.profile
        assert self.source is not None
        rows = self.source.rows()
        with silenced_warnings():
            scores = self.scorer.predict(self.design.matrix(rows))
        columns = profile_columns(rows, self.design.kinds, used_as_codes(rows, self.variables))
        return Profile(Spread.of(scores), columns)

    def scored(
        self, rows: Table, imputed: Mapping[str, object], *, with_loadings: bool = False
    ) -> tuple[Array, Array | None]:
        """The scores of new rows, and their loadings if these are wanted and the scorer has any.

        Imputed values come from the historical data, so no one's score depends on another's.
        """
        scorer = self.scorer
        rows = fill(rows, [name for name in imputed if name in self.design.kinds], self.fills)
        if self.unseen == "error":
            matrix = self.design.matrix(rows)
        elif scorer.is_regression:  # the mean of its scores is the score of the mean row
            matrix = Averaging.of(self.design, rows).mean(lambda matrix: matrix)
        else:
            return Averaging.of(self.design, rows).mean(scorer.predict), None
        return scorer.predict(matrix), scorer.loadings(matrix) if with_loadings else None

    def scores(self, rows: Table, imputed: Mapping[str, object]) -> Array:
        return self.scored(rows, imputed)[0]


def once_for_each_stage(function: Callable[[FirstStage], _T]) -> Callable[[FirstStage], _T]:
    """Keep a costly result with the stage, which cannot change."""

    @wraps(function)
    def remembering(stage: FirstStage) -> _T:
        if function.__name__ not in stage.remembered:
            stage.remembered[function.__name__] = function(stage)
        return cast(_T, stage.remembered[function.__name__])

    return remembering
