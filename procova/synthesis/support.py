"""Where the trial has patients and where it has none, and the groups that effects are shown for."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from procova.errors import counted, quoted, warn
from procova.estimation.arrays import Array, Codes, Mask, ordered_groups
from procova.formula.values import Factor, Value, as_factor, as_numbers, select
from procova.synthesis.data import WHEN, Data

BINS, SMALLEST_BIN = 12, 5
# Chance alone puts a few rows a little past another sample's range. These are shares of that range.
SLIGHTLY, FAR = 0.01, 0.05
MANY_ROWS = 0.05
CROWDED, UNLIKE = 0.02, 8  # a share of a range, and a ratio of spreads
UNLIKE_PERIODS = 5
WILD = 10  # lengths of the middle 90% of an outcome's values, beyond them
_CELLS = ((1, 0), (1, 1), (0, 0), (0, 1))  # period, arm


def beyond(values: Value, reference: Value) -> Array:
    """How far each row is past the reference's range, in lengths of it. A new level is far."""
    if isinstance(values, Factor) or isinstance(reference, Factor):
        known = as_factor(reference).used_levels
        own = as_factor(values)
        return np.where((own.codes >= 0) & (own.codes_in(known) < 0), np.inf, 0.0)
    numbers, seen = as_numbers(values), as_numbers(reference)
    seen = seen[np.isfinite(seen)]
    if not len(seen):
        return np.where(np.isnan(numbers), 0.0, np.inf)
    gaps = np.fmax(np.maximum(seen.min() - numbers, numbers - seen.max()), 0)
    return gaps / np.ptp(seen) if np.ptp(seen) else np.where(gaps > 0, np.inf, 0.0)


def _gaps(columns: Mapping[str, Value], reference: Mapping[str, Value]) -> dict[str, Array]:
    return {name: beyond(values, reference[name]) for name, values in columns.items()}


def _any(gaps: Mapping[str, Array], margin: float = 0.0) -> Mask:
    return np.asarray(np.max(list(gaps.values()), axis=0) > margin)


@dataclass(frozen=True)
class Bins:
    """People with about the same value of one covariate."""

    members: list[Codes]
    places: Any  # each bin's mean, or for a categorical covariate its level
    first: int  # its position among all the groups

    @property
    def positions(self) -> slice:
        return slice(self.first, self.first + len(self.members))


@dataclass(frozen=True, eq=False)
class Support:
    data: Data

    @cached_property
    def excluded_by(self) -> dict[str, Array]:
        """For each covariate, how far each observational person is past the trial's range."""
        data = self.data
        return _gaps(data.observational.columns, data.trial.columns) if data.trial else {}

    @cached_property
    def trial_gaps(self) -> dict[str, Array]:
        data = self.data
        return _gaps(data.trial.columns, data.observational.columns) if data.trial else {}

    @cached_property
    def arm_gaps(self) -> list[dict[str, Array]]:
        """For each observational arm in each period, how far each person is past its range."""
        own = self.data.observational
        members = [own.people.members(period, arm) for period, arm in _CELLS]
        return [
            _gaps(own.columns, {name: select(v, rows) for name, v in own.columns.items()})
            for rows in members
        ]

    @property
    def share_outside_arms(self) -> float:
        return float(np.logical_or.reduce(list(map(_any, self.arm_gaps))).mean())

    @property
    def trial_rows_outside(self) -> int:
        return int(_any(self.trial_gaps).sum())

    @cached_property
    def parts(self) -> dict[str, Codes]:
        """Everyone, and those inside and outside the trial's range, if there are any."""
        parts = {"all": np.arange(len(self.data.observational.people))}
        if self.data.trial:
            outside = _any(self.excluded_by)
            parts |= {"inside": np.flatnonzero(~outside), "outside": np.flatnonzero(outside)}
        return {name: members for name, members in parts.items() if len(members)}

    @cached_property
    def bins(self) -> dict[str, Bins]:
        bins, first = {}, len(self.parts)
        for name, values in self.data.observational.columns.items():
            bins[name] = Bins(*_binned(values), first)
            first += len(bins[name].members)
        return bins

    @property
    def groups(self) -> list[Codes]:
        """The `parts`, then each covariate's `bins`."""
        return [*self.parts.values(), *(rows for b in self.bins.values() for rows in b.members)]

    def warn_of_gaps(self) -> None:
        for name, gaps in self.trial_gaps.items():
            if gaps.max() > FAR or (gaps > SLIGHTLY).mean() > MANY_ROWS:
                warn(
                    f"The trial is outside the observational range of {quoted(name)} in "
                    f"{counted(int((gaps > 0).sum()), 'row')} of {len(gaps):,}. The observational "
                    "regressions are extrapolated there, and the weights rest on them. Check that "
                    "both data sets measure it alike, or remove these trial rows."
                )
        reported = set()
        for (period, arm), by_name in zip(_CELLS, self.arm_gaps, strict=True):
            level = self.data.arms.levels[arm]
            for name, gaps in by_name.items():
                if (gaps > FAR).mean() > MANY_ROWS and (arm, name) not in reported:
                    reported.add((arm, name))
                    warn(
                        f"{(gaps > 0).mean():.0%} of the observational people are outside the "
                        f"range of {quoted(name)} in observational arm {quoted(level)}, "
                        f"{WHEN[period]} treatment. For them that regression is extrapolated, and "
                        "the intervals do not allow for it. Consider narrowing the population."
                    )


def warn_of_scales(data: Data) -> None:
    """Catch an outcome in two units, and a code such as 9999 among a covariate's values."""
    people = data.observational.people
    bulk = np.ptp(np.quantile(data.covariates.scaled(people.features), [0.025, 0.975], 0), 0)
    for name, share in zip(data.covariates.design.names, bulk, strict=True):
        if 0 < share < CROWDED:
            warn(
                f"A few extreme values of {quoted(name)} leave 95% of the observational people "
                f"in {share:.2%} of its range, where a regression can hardly tell them apart. "
                "Check for codes that mean missing, or take its logarithm."
            )
    before, after = (each[~np.isnan(each)] for each in people.outcomes.T)
    samples = {"before treatment": before, "after treatment": after}
    samples |= {"in the trial": data.trial.people.outcomes[:, 0]} if data.trial else {}
    for where, values in samples.items():
        low, high = np.quantile(values, [0.05, 0.95])
        excess = np.maximum(low - values, values - high)
        if high > low and excess.max() > WILD * (high - low):
            warn(
                f"The outcome {where} has the value {values[excess.argmax()]:.6g}, though 90% of "
                f"it is between {low:.4g} and {high:.4g}. One such value can move the effect far. "
                "Check for errors and for codes that mean missing."
            )
    spreads = [np.abs(each - each.mean()).mean() for each in (before, after)]
    if max(spreads) > UNLIKE_PERIODS * min(spreads):
        warn(
            f"The outcome runs from {before.min():.4g} to {before.max():.4g} before treatment, but "
            f"from {after.min():.4g} to {after.max():.4g} after. Check that it has one unit."
        )
    if data.trial:
        own = data.trial.people.outcomes[:, 0]
        ratio = np.abs(own - own.mean()).mean() / spreads[1]
        if (beyond(own, after) > FAR).mean() > 0.5 or not 1 / UNLIKE < ratio < UNLIKE:
            warn(
                f"The outcome runs from {own.min():.4g} to {own.max():.4g} in the trial, but from "
                f"{after.min():.4g} to {after.max():.4g} in the observational data after "
                "treatment. Check that both measure it in one unit."
            )


def _binned(values: Value) -> tuple[list[Codes], Any]:
    if not isinstance(values, np.ndarray):
        factor = as_factor(values)
        # The commonest levels only, since a plot can show no more.
        codes = np.sort(np.argsort(-factor.counts, kind="stable")[: 2 * BINS])
        codes = codes[factor.counts[codes] > 0]
        members = [np.flatnonzero(factor.codes == code) for code in codes]
        return members, tuple(factor.levels[code] for code in codes)
    known = np.flatnonzero(np.isfinite(values))
    distinct = np.unique(values[known])
    if len(distinct) <= BINS:
        return [np.flatnonzero(values == each) for each in distinct], distinct
    size = max(len(known) // BINS, SMALLEST_BIN)
    members = [known[rows] for rows in ordered_groups(values[known], size, SMALLEST_BIN)]
    return members, np.array([values[rows].mean() for rows in members])
