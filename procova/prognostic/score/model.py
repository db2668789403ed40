"""PrognosticModel, the public face of a first stage, and load_model()."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import pandas as pd

from procova.errors import check_choice
from procova.files import PathLike, check_not_an_input
from procova.formula.new_rows import read_new_rows
from procova.formula.sides import total_offset
from procova.formula.table import Frame
from procova.prognostic.coefficients import Coefficients, CoefficientSet
from procova.prognostic.score.accuracy_by_visit import by_visit
from procova.prognostic.score.file.reading import read_model_file
from procova.prognostic.score.file.writing import fingerprint_of, write_model_file
from procova.prognostic.score.first_stage import FirstStage
from procova.prognostic.score.out_of_sample import cross_validate, on_new_rows
from procova.prognostic.score.summary import model_blocks
from procova.prognostic.score.validation import Validation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from procova.display.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class PrognosticModel(Coefficients):
    """A prognostic score learned on historical controls. Made by `prognostic_model()`.

    A linear model has coefficients, whose covariance is always the HC0 sandwich. In memory, and
    so in a pickle, a fitted model keeps the columns that it was fitted to. `save()` does not.

    Examples:
        >>> import procova
        >>> trial, historical = procova.datasets.simulated_trial()
        >>> model = procova.prognostic_model("Y ~ baseline + age", historical)
        >>> model.nobs
        400
        >>> model.predict(trial).head(2).round(1).tolist()
        [49.3, 49.3]

    References:
        Seya and Taguri (2026). On the uncertainty from the first-stage estimation of prognostic
        covariate adjustment in randomized controlled trials. arXiv:2604.01911.
    """

    _stage: FirstStage

    _SHOWN = ("formula", "family", "learner", "nobs")

    @property
    def _coefficients(self) -> CoefficientSet:
        return self._stage.coefficients

    @property
    def formula(self) -> str:
        """The outcome and its predictors."""
        return self._stage.formula

    @property
    def family(self) -> str:
        """`"gaussian"`, `"binomial"`, `"poisson"`, `"ordinal"` or `"survival"`."""
        return self._stage.target.name

    @property
    def learner(self) -> str:
        """The learner's name."""
        return self._stage.learner

    @property
    def nobs(self) -> int:
        """The number of historical rows used."""
        return self._stage.nobs

    @property
    def visits(self) -> tuple[object, ...]:
        """The visits that have a score of their own, in order. Empty if there is one score."""
        return tuple(self._stage.by_visit)

    @property
    def fingerprint(self) -> str:
        """The SHA-256 of the content that `save` writes, to quote in an analysis plan."""
        return fingerprint_of(self._stage)

    def predict(
        self, frame: Frame, *, scale: Literal["response", "link"] = "response"
    ) -> "pd.Series[float]":
        """Each row's expected outcome under control.

        Args:
            frame: Rows with the model's covariates, and its offset or visit if it has one.
            scale: `"response"`, or `"link"` for the linear predictor. Without an offset, that
                is the score.

        Returns:
            One value for each row. Missing covariates are handled as in the fit; where a row
            would be dropped, its value is NaN.
        """
        check_choice("scale", scale, ("response", "link"))
        stage = self._stage
        new = read_new_rows(
            frame,
            [stage.design],
            essential=[*stage.offsets, *stage.placing],
            covariates=stage.variables,
            missing=stage.missing,
        )
        values = stage.scores(new.kept, new.sample.imputed)
        if (offset := total_offset(stage.offsets, new.kept)) is not None:
            values = values + offset
        return new.with_gaps(stage.target.family.mean(values) if scale == "response" else values)

    def validate(self, frame: Frame | None = None, *, visit: object = None) -> Validation:
        """How well the score predicts rows that it was not learned on.

        Args:
            frame: New controls, with their outcomes. By default the historical data is
                cross-validated: in ten folds, or five for a machine learner. A model read from a
                file gives the cross-validation that it was saved with.
            visit: For a model by visit, one of them. By default, each.
        """
        stage = self._stage
        if stage.by_visit or visit is not None:
            found = by_visit(stage, frame, visit)
            return Validation([*found.values()][-1], found if visit is None else {})
        return Validation(cross_validate(stage) if frame is None else on_new_rows(stage, frame))

    def plot(self) -> "Figure":
        """The calibration plot of `validate()`."""
        return self.validate().plot()

    def save(self, path: PathLike) -> None:
        """Write the model as JSON that holds no patient's row, for `load_model` to read.

        Every named learner can be saved, but not an estimator of your own. A learner is
        cross-validated first, which takes about five times as long as its fit. Trees say much
        about the rows that they were grown on, so guard their file as you would the data.

        Args:
            path: The file. It is replaced in one step, so a failure leaves what was there before.
        """
        check_not_an_input(path, [origin.path for origin in self._stage.origins])
        write_model_file(self._stage, path)

    def summary(self) -> "Summary":
        """The sample, the coefficients and their cross-validation, or how the learner was tuned."""
        from procova.display.summary import Summary

        return Summary("Prognostic model", model_blocks(self._stage))


def stage_of(model: PrognosticModel) -> FirstStage:
    return model._stage  # noqa: SLF001


def load_model(path: PathLike) -> PrognosticModel:
    """Read a file written by `PrognosticModel.save()`. Nothing in it is run as code.

    Args:
        path: The model file, from this release or any earlier one.

    Raises:
        DataError: The file is cut short, edited, or from a newer release.
        FormulaError: Its formula uses more than columns, constants and the documented functions.

    Examples:
        >>> import procova
        >>> trial, historical = procova.datasets.simulated_trial()
        >>> model = procova.prognostic_model("Y ~ baseline + age", historical)
        >>> model.save("model.json")
        >>> procova.load_model("model.json").fingerprint == model.fingerprint
        True

    References:
        Seya and Taguri (2026). On the uncertainty from the first-stage estimation of prognostic
        covariate adjustment in randomized controlled trials. arXiv:2604.01911.
    """
    return PrognosticModel(read_model_file(path))
