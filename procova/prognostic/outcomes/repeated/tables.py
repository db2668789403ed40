"""Tables of means and effects by visit, from the mixed model or from imputed data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from procova.display.frames import estimate_frame
from procova.errors import FitError, OptionError, check_choice, quoted
from procova.estimation.arrays import Array
from procova.estimation.contrasts import CONTRASTS, Contrast, Pairs, arm_pairs, linearize
from procova.estimation.inference import Alternative, Inference, exponentiated, infer
from procova.estimation.multiplicity import Adjustment, adjusted
from procova.formula.arms import Arms
from procova.formula.outcome import Outcome
from procova.formula.visits import Visits


@dataclass(frozen=True)
class VisitMeans:
    visits: Visits
    arms: Arms
    outcome: Outcome
    values: Array  # by visit, and then by arm
    covariance: Array
    df: Callable[[Array], Array]  # of each row of weights on the values

    def averaging(self, visit: object) -> Array:
        """(blocks, arms, values): each visit's means, or their average over those asked for."""
        count, each = len(self.arms.levels), np.eye(len(self.visits))
        if visit is not None:
            each = each[self.visits.positions(visit)].mean(axis=0, keepdims=True)
        return np.kron(each, np.eye(count)).reshape(len(each), count, -1)

    def differences(self, visit: object) -> Array:
        """Rows that give each arm less the control."""
        blocks = self.averaging(visit)
        return np.concatenate(blocks[:, 1:] - blocks[:, :1])

    def errors(self, rows: Array) -> Array:
        return np.asarray(np.sqrt(np.maximum(((rows @ self.covariance) * rows).sum(axis=-1), 0)))

    def means(self, visit: object, alpha: float) -> pd.DataFrame:
        rows = np.concatenate(self.averaging(visit))
        df = self.df(rows)
        table = infer(rows @ self.values, self.errors(rows), df, alpha=alpha)
        return self._frame(table, df, visit, self.arms.levels, self.arms.column)

    def effect(
        self,
        contrast: Contrast = "difference",
        *,
        visit: object = None,
        alpha: float = 0.05,
        margin: float | None = None,
        alternative: Alternative = "two-sided",
        pairs: Pairs = "control",
        adjust: Adjustment | None = None,
    ) -> pd.DataFrame:
        chosen = arm_pairs(len(self.arms.levels), pairs)
        estimates, rows, null = self.linearized(contrast, visit, pairs, margin)
        with np.errstate(divide="ignore", invalid="ignore"):  # a formula may hold an effect at 0
            df, errors = self.df(rows), self.errors(rows)
            table = infer(estimates, errors, df, alpha=alpha, null=null, alternative=alternative)
        joint = rows @ self.covariance @ rows.T
        table = adjusted(table, joint, df, adjust, alpha=alpha, alternative=alternative)
        table = exponentiated(table) if contrast == "ratio" else table
        return self._frame(table, df, visit, self.arms.comparisons(chosen), "comparison")

    def linearized(
        self,
        contrast: Contrast,
        visit: object,
        pairs: Pairs = "control",
        margin: float | None = None,
    ) -> tuple[Array, Array, float]:
        """On the scale of the test: the effects, their gradients in the values, and the null."""
        chosen = arm_pairs(len(self.arms.levels), pairs)
        estimates, gradients, null = [], [], 0.0
        for block in self.averaging(visit):
            means = block @ self.values
            self._check_contrast(contrast, means)
            estimate, gradient, null = linearize(
                means, self.errors(block), chosen, contrast, margin
            )
            estimates.append(estimate)
            gradients.append(np.einsum("pk,pkv->pv", gradient, block[chosen]))
        return np.concatenate(estimates), np.concatenate(gradients), null

    def _check_contrast(self, contrast: Contrast, means: Array) -> None:
        if callable(contrast) or contrast == "difference":
            return
        check_choice("contrast", contrast, CONTRASTS)
        if contrast != "ratio":
            raise OptionError('Repeated measures have no odds ratio. Use "difference" or "ratio".')
        self.outcome.check_ratio()
        if means.min() <= 0:
            raise FitError(
                f"A ratio needs positive means, but arm {quoted(self.arms.levels[means.argmin()])} "
                f'has {means.min():.4g} at some visit. Use contrast="difference".'
            )

    def _frame(
        self, table: Inference, df: Array, visit: object, labels: Sequence[object], name: str
    ) -> pd.DataFrame:
        if visit is not None:
            return estimate_frame(table, labels, name).assign(df=df)
        levels = [pd.Index(self.visits.labels), pd.Index(list(labels))]
        codes = np.divmod(np.arange(len(df)), len(labels))
        index = pd.MultiIndex(levels, codes, names=["visit", name])  # type: ignore[arg-type]
        return estimate_frame(table, range(len(df))).set_axis(index).assign(df=df)
