"""Whether the score suits the trial, and whether a few rows carry the effect."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from procova.display.frames import estimate_frame
from procova.display.notebook import ShownAsSummary
from procova.estimation import accuracy
from procova.estimation.arrays import Array, Codes, Mask
from procova.estimation.inference import Inference
from procova.formula.values import Factor, as_factor, as_numbers
from procova.prognostic.participants import Participants
from procova.prognostic.profile import Shares, Spread

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from procova.display.summary import Summary

_SHIFT_COLUMNS = [
    "trial_mean",
    "historical_mean",
    "trial_sd",
    "historical_sd",
    "std_difference",
    "outside",
]


@dataclass(frozen=True)
class Evidence:
    """What diagnostics need from a fit, whatever its outcome."""

    family: str
    outcome_label: str
    outcome: Array
    predicted: Array | None  # the score's prediction of it
    effects: dict[str, pd.DataFrame]  # unadjusted, then adjusted
    influence: Array  # (n, comparisons): each row's contribution, in standard errors


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(ShownAsSummary):
    """Checks on a fitted trial. Made by its `diagnostics()`."""

    _people: Participants
    _evidence: Evidence
    _covariates: pd.DataFrame = field(init=False)
    _outside: Mask = field(init=False)

    def __post_init__(self) -> None:
        shifts = list(_shifts(self._people))
        table = pd.DataFrame([row for _, row, _ in shifts], columns=_SHIFT_COLUMNS, dtype=float)
        table = table.set_axis(pd.Index([name for name, _, _ in shifts], name="covariate"))
        outside = np.zeros(len(self._people.index), dtype=bool)
        for _, _, rows in shifts:
            outside |= rows
        object.__setattr__(self, "_covariates", table.astype({"outside": int}))
        object.__setattr__(self, "_outside", outside)

    @property
    def covariates(self) -> pd.DataFrame:
        """The score (`prog`) and its covariates, in the trial and in the historical data.

        `std_difference` is the difference in means over the pooled standard deviation, and
        `outside` counts the participants beyond the historical range. A level's mean is its share.
        """
        return self._covariates.copy()

    @property
    def extrapolated(self) -> "pd.Series[bool]":
        """For each participant: is the score, or any covariate, beyond the historical range?"""
        return pd.Series(self._outside, index=self._people.index.copy(), copy=True)

    @property
    def correlations(self) -> pd.DataFrame:
        """The correlation of the outcome with the score's prediction of it, in each arm.

        An arm is left out if it has fewer than four participants, or either does not vary in it.
        """
        evidence, arms = self._evidence, self._people.arms
        predicted = (
            np.zeros(len(evidence.outcome)) if evidence.predicted is None else evidence.predicted
        )
        tables = {}
        for level, rows in self._arm_rows():
            x, y = predicted[rows], evidence.outcome[rows]
            if len(x) > 3 and np.ptp(x) and np.ptp(y):
                tables[level] = np.concatenate(accuracy.correlation(x, y))
        values = np.reshape(list(tables.values()), (-1, len(Inference._fields)))
        return estimate_frame(Inference(*values.T), tables, arms.column)

    @property
    def influence(self) -> pd.DataFrame:
        """For each participant and comparison, the effect with them less the effect without.

        It is in standard errors; exact for an additive linear model, and otherwise approximate.
        """
        columns = self._evidence.effects["adjusted"].index
        return pd.DataFrame(self._evidence.influence, self._people.index.copy(), columns, copy=True)

    @property
    def effects(self) -> pd.DataFrame:
        """The unadjusted and the adjusted effect, indexed by analysis and comparison."""
        return pd.concat(self._evidence.effects, names=["analysis"])

    def _arm_rows(self) -> Iterator[tuple[Any, Codes]]:
        codes = self._people.codes
        return (
            (level, np.flatnonzero(codes == arm))
            for arm, level in enumerate(self._people.arms.levels)
        )

    def tidy(self) -> pd.DataFrame:
        """The same as `covariates`."""
        return self.covariates

    def summary(self) -> "Summary":
        """All the checks, with a note on each that needs attention."""
        from procova.prognostic.diagnostics_views import summarize

        return summarize(self)

    def plot(self) -> "Figure":
        """The effect, the influence of each row, the outcome against the score, and the shifts."""
        from procova.prognostic.diagnostics_views import draw

        return draw(self)

    def __repr__(self) -> str:
        return str(self.summary())


def mostly_outside(people: Participants) -> list[str]:
    """The score's covariates on which over half the trial is beyond the historical range."""
    shifts = _shifts(people)
    return [name for name, _, outside in shifts if name != "prog" and outside.mean() > 0.5]


def _shifts(people: Participants) -> Iterator[tuple[str, list[float], Mask]]:
    model = people.model
    if model is None or people.score is None:
        return
    yield "prog", *_spread_shift(people.score, model._profile.score)
    rows = replace(people.source, fills=model._fills).rows()
    for name, summary in model._profile.columns.items():
        label = "`prog`" if name == "prog" else name
        if isinstance(summary, Spread):
            yield label, *_spread_shift(as_numbers(rows.column(name)), summary)
        else:
            yield from _share_shifts(label, as_factor(rows.column(name)), summary)


def _spread_shift(values: Array, past: Spread) -> tuple[list[float], Mask]:
    outside = (values < past.low) | (values > past.high)
    observed = values[np.isfinite(values)]
    own = Spread.of(observed) if len(observed) else past
    return _row(own.mean, past.mean, own.sd, past.sd, outside), outside


def _share_shifts(
    name: str, factor: Factor, shares: Shares
) -> Iterator[tuple[str, list[float], Mask]]:
    codes = factor.codes_in([level for level, _ in shares])[factor.codes >= 0]
    entries = [(level, past, position) for position, (level, past) in enumerate(shares)]
    rest = 1 - sum(share for _, share in shares)
    if rest > 1e-9 or (codes < 0).any():
        entries.append(("(rare or new levels)", max(rest, 0), -1))
    elif len(entries) == 2:  # one share says it all
        del entries[0]
    nobody = np.zeros(len(factor.codes), dtype=bool)
    for level, past, position in entries:
        own = int((codes == position).sum()) / max(len(codes), 1)
        sds = np.sqrt([own * (1 - own), past * (1 - past)])
        yield f"{name}: {level}", _row(own, past, sds[0], sds[1], nobody), nobody


def _row(mean: float, past_mean: float, sd: float, past_sd: float, outside: Mask) -> list[float]:
    pooled = float(np.hypot(sd, past_sd) / np.sqrt(2)) or abs(mean - past_mean) or 1
    return [mean, past_mean, sd, past_sd, (mean - past_mean) / pooled, int(outside.sum())]
