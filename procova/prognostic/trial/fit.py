"""What goes into an outcome's model, and what every such model gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from procova.display.frames import estimate_frame
from procova.errors import OptionError, silenced_warnings
from procova.estimation.arrays import Array, Codes, gram
from procova.estimation.contrasts import arm_pairs
from procova.estimation.inference import Inference, exponentiated, infer, standard_errors
from procova.estimation.second_stage import Estimates
from procova.formula.design import learn_design
from procova.prognostic.coefficients import CoefficientSet
from procova.prognostic.options import CovType, Options
from procova.prognostic.randomization.scheme import Randomization
from procova.prognostic.score.file.writing import fingerprint_if_any
from procova.prognostic.score.first_stage import FirstStage
from procova.prognostic.trial.analysis_set import AnalysisSet
from procova.prognostic.trial.scoring import TrialScore, score_trial
from procova.prognostic.trial.specification import Specification


@dataclass(frozen=True)
class PreparedTrial:
    options: Options
    spec: Specification
    people: AnalysisSet
    randomization: Randomization
    score: TrialScore | None

    @property
    def stage(self) -> FirstStage | None:
        return self.score.stage if self.score else None

    @property
    def scores(self) -> Array | None:
        return None if self.score is None else self.score.values

    @property
    def is_locked(self) -> bool:
        """Whether the score was fitted beforehand."""
        return self.score is not None and self.spec.score_terms is None

    @property
    def fingerprint(self) -> str | None:
        return fingerprint_if_any(self.stage) if self.stage and self.is_locked else None

    def shared_clusters(self) -> Codes:
        """Where each of the trial's clusters is among the historical ones, or -1; or nothing."""
        groups = self.stage.training.groups if self.stage and self.stage.training else None
        positions = None if groups is None else self.randomization.positions_among(groups)
        return np.zeros(0, dtype=np.intp) if positions is None else positions

    def with_loadings(self) -> "PreparedTrial":
        if self.score is None or not self.score.stage.scorer.is_regression:
            return self
        with silenced_warnings():
            return replace(
                self, score=score_trial(self.score.stage, self.people, with_loadings=True)
            )

    def without_loadings(self) -> "PreparedTrial":
        return replace(self, score=self.score and replace(self.score, loadings=None))


class Estimand(NamedTuple):
    """What `effect()` gives when it is asked for nothing else."""

    contrast: str
    title: str
    is_ratio: bool = False


class Comparisons(NamedTuple):
    """Each arm against the control, on the scale of the test: a ratio's is its logarithm."""

    estimate: Array
    std_error: Array
    df: Array | float | None  # None for the normal distribution

    def inference(self) -> Inference:
        return infer(self.estimate, self.std_error, self.df)


@dataclass(frozen=True, eq=False)
class TrialFit(ABC):
    """A fitted trial, as plain data. It gives no warning and formats no number."""

    trial: PreparedTrial
    cautions: tuple[str, ...] = field(default=(), kw_only=True)
    fitter: Callable[[PreparedTrial], "TrialFit"] | None = field(default=None, kw_only=True)

    is_wald: ClassVar[bool] = True  # whether an interval is the estimate ± standard errors

    @property
    @abstractmethod
    def family(self) -> str: ...

    @property
    @abstractmethod
    def estimand(self) -> Estimand: ...

    @property
    @abstractmethod
    def coefficients(self) -> CoefficientSet: ...

    @abstractmethod
    def effect(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """A table of estimates. Its signature tells `RequestedEffect` the options and defaults."""

    @abstractmethod
    def comparisons(self, cov_type: CovType | None = None) -> Comparisons: ...

    @property
    @abstractmethod
    def unadjusted(self) -> Comparisons:
        """From the same rows and randomization, with no covariate and no score."""

    @property
    @abstractmethod
    def effects_are_coefficients(self) -> bool:
        """Whether `comparisons` are the arms' coefficients, whatever the data."""

    @abstractmethod
    def influence(self) -> Array:
        """(participants, comparisons): each one's part in the effect, in standard errors."""

    @property
    def leading(self) -> Mapping[str, Any]:
        """The arguments of `effect()` for the one that sums the fit up, as `comparisons` does."""
        return {}

    @property
    def by_participant(self) -> PreparedTrial:
        """The trial with one row for each participant analysed, as the diagnostics see it."""
        return self.trial

    def no_effect(self, contrast: object) -> float:
        """The value of a contrast when the arms are alike."""
        return float(is_ratio(contrast))

    @property
    def derivation(self) -> str:
        """The code, if any, that leads from `procova()`'s result to this one."""
        return ""

    @property
    def n_missing_outcomes(self) -> int:
        """Of those analysed."""
        return 0

    def refit(self, trial: PreparedTrial) -> "TrialFit":
        """The same model, on other rows or arms."""
        assert self.fitter is not None
        return self.fitter(trial)

    def unadjusted_effect(self) -> pd.DataFrame:
        table, arms = self.unadjusted.inference(), self.people.arms
        labels = arms.comparisons(arm_pairs(len(arms.levels)))
        table = exponentiated(table) if self.estimand.is_ratio else table
        return estimate_frame(table, labels, "comparison", self.unadjusted.df)

    def joint_effect(self, asked: Mapping[str, Any]) -> Estimates | None:
        """Each arm against the control, on the scale of the test, with their covariance."""
        own = {k: v for k, v in asked.items() if k not in ("pairs", "adjust", "alternative")}
        estimate, error = self.effect(**own)[["estimate", "std_error"]].to_numpy().T
        if is_ratio(asked.get("contrast", self.estimand.contrast)):
            estimate, error = np.log(estimate), error / estimate
        correlation = self._effect_correlation(own) if len(error) > 1 else 1
        return Estimates(estimate, correlation * np.outer(error, error))

    def _effect_correlation(self, asked: Mapping[str, Any]) -> Array:
        return correlation_of(gram(self.trial.randomization.uncorrelated(self.influence())))

    def under_no_effect(self, baseline: Array) -> tuple[Array, str]:
        """For a randomization test: a number for each row that no arm went into, and its name.

        `baseline` has an intercept, and the model's columns that the arm has no part in.
        """
        raise OptionError(
            "A randomization test needs one outcome for each participant that does not depend on "
            "the arms: a continuous, binary, count or ordinal one at one visit, or a Surv fit "
            "itself. Fit that, and test it."
        )

    def trend(self, doses: Mapping[object, float], **options: Any) -> pd.DataFrame:
        raise OptionError(
            "A test for trend needs a regression that can take the dose as a number: a "
            "continuous, binary or count outcome at one visit. Use joint_test() here."
        )

    def model_matrix(self) -> pd.DataFrame:
        spec, rows = self.spec, self.people.rows
        with silenced_warnings():
            design, values = learn_design(spec.terms, rows, preset={spec.arm: spec.arms.coding})
        matrix = design.matrix(rows, values)
        if self.trial.scores is not None:
            matrix[:, design.columns_with(spec.score)] *= self.trial.scores[:, None]
        return pd.DataFrame(matrix, rows.index.copy(), design.names)

    @property
    def reference_levels(self) -> tuple[object, ...]:
        """Of the factors that have coefficients."""
        return ()

    @property
    def spec(self) -> Specification:
        return self.trial.spec

    @property
    def people(self) -> AnalysisSet:
        return self.trial.people

    @property
    def stage(self) -> FirstStage | None:
        return self.trial.stage

    @property
    def cov_type(self) -> CovType:
        return self.coefficients.cov_type

    @property
    def variance_ratio(self) -> float:
        """The effect's variance over the unadjusted effect's, summed over the comparisons."""
        adjusted, unadjusted = self.comparisons().std_error, self.unadjusted.std_error
        return float((adjusted**2).sum() / (unadjusted**2).sum())


def is_ratio(contrast: object) -> bool:
    """Whether a contrast is tested, and drawn, on the log scale."""
    return isinstance(contrast, str) and contrast.endswith(("ratio", "odds"))


def correlation_of(covariance: Array) -> Array:
    errors = standard_errors(covariance)
    return np.asarray(covariance / np.outer(errors, errors))


def why_no_estimated(learner: str | None, outcome_reason: str = "") -> str:
    """Empty if there is one. `learner` is None if there is no score."""
    if learner is None:
        reason = "the formula has no prog(...), so there is no first stage to count"
    elif outcome_reason:
        reason = outcome_reason
    elif learner == "linear":
        return ""
    else:
        reason = (
            "it needs the covariance of the score's coefficients, and learner "
            f"{learner!r} has none. The fixed covariance is valid for the treatment effect, "
            "though not for the other coefficients"
        )
    return f'There is no estimated covariance here: {reason}. Use cov_type="fixed".'
