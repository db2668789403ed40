"""A score for each visit: one design, with its own fit at each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from procova.errors import DataError, listed, quoted, silenced_warnings
from procova.estimation.arrays import Array, Codes, Mask, gram
from procova.estimation.second_stage import Estimates
from procova.formula.table import Table
from procova.formula.values import Level
from procova.formula.variables import Variable, column_variable
from procova.formula.visits import Visits
from procova.prognostic.coefficients import CoefficientSet
from procova.prognostic.score.file.envelope import Content
from procova.prognostic.score.first_stage import FirstStage
from procova.prognostic.score.profile import Profile
from procova.prognostic.score.scorers import LinearScorer, Scorer
from procova.prognostic.score.targets import Target


@dataclass(frozen=True)
class VisitScorer(Scorer):
    scorers: tuple[Scorer, ...]
    columns: tuple[Mask, ...]  # of the shared design: those that each visit could estimate
    # For linear scorers, each visit's rows of one L, where LL′ is the covariance of all their
    # centred coefficients together. It counts each participant once across their visits.
    roots: tuple[Array, ...] = ()
    folds: int = field(init=False)
    is_regression: bool = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "folds", self.scorers[0].folds)
        object.__setattr__(self, "is_regression", self.scorers[0].is_regression)

    def predict(self, matrix: Array) -> Array:
        """(rows, visits)."""
        pairs = zip(self.scorers, self.columns, strict=True)
        return np.column_stack([scorer.predict(matrix[:, own]) for scorer, own in pairs])

    def with_shared_root(self) -> list[LinearScorer]:
        """The linear scorers, with loadings on the same parameters."""
        linear = [scorer for scorer in self.scorers if isinstance(scorer, LinearScorer)]
        return [replace(each, root=root) for each, root in zip(linear, self.roots, strict=True)]

    @property
    def estimates(self) -> Estimates:
        values = np.concatenate([scorer.estimates.values for scorer in self.scorers])
        roots = [each.rule.uncentre(each.root) for each in self.with_shared_root()]
        return Estimates(values, gram(np.concatenate(roots).T))

    def name(self, target: Target) -> str:
        return f"{self.scorers[0].name(target)} at each visit"

    def method(self, target: Target) -> str:
        return f"{self.scorers[0].method(target)}, at each visit,"

    def saved(self) -> Content:
        """Each visit's own scorer is saved with its stage."""
        return {"covariance_roots": [root.tolist() for root in self.roots]}


@dataclass(frozen=True, eq=False, kw_only=True)
class StageByVisit(FirstStage):
    """`nobs` counts rows. Each of the `stages` is a plain model of one visit's outcome."""

    scorer: VisitScorer
    visits: Visits
    stages: tuple[FirstStage, ...]
    n_participants: int

    @property
    def n_controls(self) -> int:
        return self.n_participants

    @property
    def placing(self) -> list[Variable]:
        return [column_variable(self.visits.column)]

    @property
    def by_visit(self) -> Mapping[Level, FirstStage]:
        return dict(zip(self.visits.labels, self.stages, strict=True))

    def at(self, visit: object = None) -> FirstStage:
        return self.stages[-1 if visit is None else self.visits.position(visit)]

    def with_each(self, change: Callable[[FirstStage], FirstStage]) -> FirstStage:
        stages = tuple(map(change, self.stages))
        return replace(self, stages=stages, unseen=stages[-1].unseen, rival=stages[-1].rival)

    @cached_property
    def profile(self) -> Profile:
        return self.at().profile

    @property
    def coefficients(self) -> CoefficientSet:
        """Tests use the degrees of freedom of the visit that has the fewest."""
        column, stages = self.visits.column, self.by_visit.items()
        names = [f"{column}[{visit}]:{name}" for visit, own in stages for name in own.design.names]
        df = min(stage.nobs - stage.design.size for stage in self.stages)
        return CoefficientSet(names, self.scorer.estimates, df)

    def visit_of(self, rows: Table) -> Codes:
        visit = self.visits.codes(rows)
        if (visit < 0).any():
            raise DataError(
                f"The score is for {quoted(self.visits.column)} "
                f"{listed(self.visits.labels, most=12)}, but there is another visit in "
                f"{rows.describe(visit < 0)}. Label the visits alike, or leave these rows out."
            )
        return visit

    def scored(
        self, rows: Table, imputed: Mapping[str, object], *, with_loadings: bool = False
    ) -> tuple[Array, Array | None]:
        """Each row gets the score of its own visit."""
        visit = self.visit_of(rows)
        scores = super().scored(rows, imputed)[0][np.arange(len(rows)), visit]
        if not (with_loadings and self.scorer.roots):
            return scores, None
        loadings = np.empty((len(rows), self.scorer.roots[0].shape[1]))
        for position, scorer in enumerate(self.scorer.with_shared_root()):
            if (own := visit == position).any():
                stage = replace(self.stages[position], scorer=scorer)
                with silenced_warnings():
                    loadings[own] = stage.scored(rows.where(own), imputed, with_loadings=True)[1]
        return scores, loadings
