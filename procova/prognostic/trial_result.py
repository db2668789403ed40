"""What the result of any trial analysis has, whatever its outcome."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from procova.errors import silenced_warnings
from procova.files import PathLike
from procova.prognostic.coefficients import Coefficients
from procova.prognostic.diagnostics import Diagnostics, Evidence
from procova.prognostic.model import PrognosticModel
from procova.prognostic.participants import Participants, why_no_estimated
from procova.prognostic.specification import Specification

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class TrialResult(Coefficients):
    formula: str
    family: str
    cov_type: str
    _specification: Specification = field(repr=False)
    _participants: Participants = field(repr=False)
    _warnings: tuple[str, ...] = field(repr=False)
    _arguments: Mapping[str, str] = field(repr=False, kw_only=True, default_factory=dict)

    @property
    def _default_cov_type(self) -> str:
        return self.cov_type

    @property
    def _why_no_estimated(self) -> str:
        model = self.prognostic
        return why_no_estimated(model.learner if model else None, self.family == "survival")

    @property
    def nobs(self) -> int:
        """The number of trial participants analysed."""
        return len(self._participants.index)

    @property
    def treatment(self) -> str:
        """The column of the arms."""
        return self._participants.arms.column

    @property
    def control(self) -> object:
        """The reference arm."""
        return self._participants.arms.levels[0]

    @property
    def strata(self) -> tuple[str, ...]:
        """What randomization was stratified by."""
        strata = self._participants.strata
        return strata.names if strata else ()

    @property
    def _fingerprint(self) -> str | None:
        """That of a model which was fitted beforehand, if it has one."""
        is_locked = self._specification.score_terms is None
        return getattr(self.prognostic, "fingerprint", None) if is_locked else None

    @property
    def prognostic(self) -> PrognosticModel | None:
        """The first stage, or None if the formula has no `prog`."""
        return self._participants.model

    @property
    def score(self) -> "pd.Series[float] | None":
        """Each participant's score, on the link scale and before any centering."""
        values = self._participants.score
        return None if values is None else self._participants.series(values, "prog")

    @abstractmethod
    def _evidence(self) -> Evidence: ...

    def diagnostics(self) -> Diagnostics:
        """Whether the score suits the trial, and whether a few rows carry the effect."""
        with silenced_warnings():
            return Diagnostics(self._participants, self._evidence())

    def plot(self) -> "Figure":
        """The adjusted effect beside the unadjusted one, and the `diagnostics()`."""
        return self.diagnostics().plot()

    def report(self, path: PathLike, *, check_r: bool = False, **effect: Any) -> None:
        """Write the analysis as one HTML page, which needs no other file and prints well.

        The page has the effect in a sentence, the participant flow, the tables and plots, a
        methods paragraph, and what is needed to reproduce it.

        Args:
            path: The page's file. It is replaced in one step, and never if it is an input.
            check_r: Rerun the fit in R, and include the comparison.
            **effect: Arguments of `effect()`, such as `contrast`, `alpha` or `margin`, for the
                effect that leads the page.
        """
        from procova.prognostic.report.page import write_report

        check = None
        if check_r:
            from procova.rbridge import crosscheck

            check = crosscheck(self)  # type: ignore[arg-type]
        write_report(self, path, effect, None if check is None else check.summary())

    def _glance(self, variance_ratio: float, **own: Any) -> pd.DataFrame:
        """`variance_ratio` is the effect's variance over the unadjusted effect's."""
        model = self.prognostic
        row = {
            "nobs": self.nobs,
            "nobs_historical": model.nobs if model else 0,
            "n_dropped": len(self._participants.assigned) - self.nobs,
            "treatment": self.treatment,
            "control": self.control,
            "family": self.family,
            "learner": model.learner if model else "none",
            "cov_type": self.cov_type,
            **own,
            "variance_saved": 1 - variance_ratio,
            "extra_participants": self.nobs * (1 / variance_ratio - 1),
        }
        return pd.DataFrame([row])
