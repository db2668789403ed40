"""The result of sample_size() and power()."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from procova.display.layout import Facts, Grid, Notes
from procova.display.notebook import ShownAsSummary
from procova.display.numbers import percent
from procova.errors import warn
from procova.estimation.power import Pair, PowerCurve, round_up
from procova.prognostic.planning.assumptions import Assumptions
from procova.prognostic.score.targets import TARGETS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from procova.display.summary import Summary

FEWEST_EVENTS = 5


def enrolment(stated: Assumptions, curve: PowerCurve, power: float) -> tuple[int, int]:
    n_control, n_treated = curve.smallest(power, stated.ratio)
    return round_up(n_control / (1 - stated.dropout)), round_up(n_treated / (1 - stated.dropout))


@dataclass(frozen=True, eq=False, repr=False)
class TrialPlan(ShownAsSummary):
    """A trial's size and power. Made by `sample_size()` and `power()`.

    Attributes:
        n_control: Controls to enrol, dropouts included.
        n_treated: Treated participants to enrol.

    Examples:
        >>> import procova
        >>> plan = procova.sample_size(3, sd=10, correlation=0.6)
        >>> plan.n_total, plan.n_unadjusted
        (226, 352)

    References:
        Højbjerre-Frandsen et al. (2025), on power with a prognostic score. arXiv:2503.22284.
    """

    n_control: int
    n_treated: int
    _stated: Assumptions = field(repr=False)
    _target: float | None = field(repr=False)  # the power asked for, if the size was not

    def __post_init__(self) -> None:
        for caution in self._cautions():
            warn(caution)

    @property
    def n_total(self) -> int:
        """Participants to enrol."""
        return self.n_control + self.n_treated

    @property
    def power(self) -> float:
        """The power at this size."""
        return self._power(self._stated.curve, self.n_control, self.n_treated)

    @property
    def n_unadjusted(self) -> int:
        """The total that an analysis without the score would need for the same power."""
        return sum(self._unadjusted_sizes)

    @property
    def n_saved(self) -> int:
        """`n_unadjusted` less `n_total`."""
        return self.n_unadjusted - self.n_total

    @property
    def method(self) -> str:
        """The rule used."""
        return self._stated.curve.method

    @property
    def _unadjusted(self) -> PowerCurve:
        return self._stated.unadjusted

    @property
    def _is_adjusted(self) -> bool:
        return self._stated.curve.correlations is not None

    def _power(self, curve: PowerCurve, n_control: float, n_treated: float) -> float:
        staying = 1 - self._stated.dropout
        return curve.power(n_control * staying, n_treated * staying)

    @cached_property
    def _unadjusted_sizes(self) -> tuple[int, int]:
        curve, goal = self._stated.curve, self._target or self.power
        if not self._is_adjusted:
            return self.n_control, self.n_treated
        if self._target or 1.01 * curve.alpha < goal < 1 - 1e-9:
            return enrolment(self._stated, self._unadjusted, goal)
        # Power no longer tells sizes apart here, but precision does.
        share = self.n_control / self.n_total
        factor = self._unadjusted.variance(share) / curve.variance(share)
        return round_up(factor * self.n_control), round_up(factor * self.n_treated)

    def tidy(self) -> pd.DataFrame:
        """The sizes and the power, with the score and without it."""
        designs = {"unadjusted": (self._unadjusted, self._unadjusted_sizes)}
        if self._is_adjusted:
            designs = {
                "adjusted": (self._stated.curve, (self.n_control, self.n_treated)),
                **designs,
            }
        rows = [
            [*sizes, sum(sizes), self._power(curve, *sizes)] for curve, sizes in designs.values()
        ]
        columns = ["n_control", "n_treated", "n_total", "power"]
        return pd.DataFrame(rows, index=pd.Index(list(designs), name="design"), columns=columns)

    def summary(self) -> "Summary":
        """The assumptions, the sizes and the participants saved."""
        from procova.display.summary import Summary

        names = {"adjusted": "With the score", "unadjusted": "Unadjusted"}
        rows = [
            [names[name], *(f"{size:,}" for size in sizes), percent(power)]
            for name, *sizes, power in self.tidy().itertuples()
        ]
        footnote = ""
        if self._is_adjusted:
            alone = self._power(self._unadjusted, self.n_control, self.n_treated)
            footnote = (
                f"Unadjusted, {self.n_total:,} participants would give {percent(alone)} power."
            )
        if self.n_saved > 0:
            saving = f"{self.n_saved:,} participants ({percent(self.n_saved / self.n_unadjusted)})"
            footnote = f"The score saves {saving}. {footnote}"
        grid = Grid(
            "Participants to enrol", ["", "Control", "Treated", "Total", "Power"], rows, footnote
        )
        return Summary("Trial plan", [Facts(list(self._facts())), grid, Notes(list(self._notes()))])

    def _facts(self) -> Iterator[tuple[str, str]]:
        stated, curve = self._stated, self._stated.curve
        yield "Outcome", TARGETS[stated.family].outcome_words
        yield (
            "Effect",
            f"{stated.effect:g} ({stated.contrast.replace('_', ' ')})",
        )
        if stated.means:
            yield "Means", _by_arm(stated.means)
        yield "SD", _by_arm(stated.sds) + _factor("inflation", stated.inflation)
        if curve.correlations:
            yield (
                "Correlation",
                _by_arm(curve.correlations) + _factor("deflation", stated.deflation),
            )
        sides = "two-sided" if curve.sides == 2 else f"one-sided ({stated.alternative})"
        margin = "" if stated.margin is None else f", against a margin of {stated.margin:g}"
        yield "Test", f"{sides} at alpha {curve.alpha:g}{margin}"
        if stated.dropout:
            yield "Dropout", percent(stated.dropout)
        yield "Method", curve.method

    def _notes(self) -> Iterator[str]:
        stated, curve = self._stated, self._stated.curve
        if self._is_adjusted and curve.method == "marginal":
            sharper = replace(curve, method="schuler")
            gives = f"{percent(self._power(sharper, self.n_control, self.n_treated))} power"
            if self._target:
                gives = f"{sum(enrolment(stated, sharper, self._target)):,} participants"
            yield (
                'Method "marginal" uses an upper bound on the variance, which can exceed the '
                "unadjusted variance although the true one will not. The large-sample variance "
                f'itself, method="schuler", gives {gives}.'
            )
        elif curve.correlations and stated.ratio != 1:
            slopes = np.multiply(curve.correlations, curve.spreads)
            if not np.isclose(*slopes):
                yield "With unequal arms that differ in spread, this assumes Y ~ A * prog(...)."
        if stated.unadjusted.correlations:
            yield "The correlation includes the offset's, which the unadjusted design keeps."
        yield from self._cautions()

    def _cautions(self) -> Iterator[str]:
        stated = self._stated
        if stated.means is None or stated.family == "gaussian":
            return
        rates = [min(m, 1 - m) if stated.family == "binomial" else m for m in stated.means]
        fewest = min(np.multiply(rates, [self.n_control, self.n_treated])) * (1 - stated.dropout)
        if fewest < FEWEST_EVENTS:
            yield (
                f"One arm expects only {fewest:.1f} events (or non-events), so this large-sample "
                "power may be far too high, and an arm with none cannot be analysed. Plan for an "
                "exact test, or simulate."
            )

    def plot(self) -> "Figure":
        """Power against the total size, with the score and without it."""
        from procova.display import plots

        curves, marks = {"Unadjusted": self._unadjusted}, [self.n_unadjusted]
        if self._is_adjusted:
            curves["With the score"] = self._stated.curve
            marks.append(self.n_total)
        share = self.n_control / self.n_total
        sizes = np.linspace(max(4, min(marks) / 10), 1.6 * max(marks), 120)
        powers = {
            name: np.array([self._power(curve, n * share, n * (1 - share)) for n in sizes])
            for name, curve in curves.items()
        }
        figure, (axes,) = plots.new_figure(1)
        plots.power_curves(axes, sizes, powers, marks, self._target or self.power)
        plots.label(
            axes, "Power against sample size", "Participants enrolled, in both arms", "Power"
        )
        return figure

    def __repr__(self) -> str:
        fields = ("n_control", "n_treated", "n_total", "n_unadjusted")
        sizes = ", ".join(f"{name}={getattr(self, name)}" for name in fields)
        rule = f"family={self._stated.family!r}, method={self.method!r}"
        return f"TrialPlan({rule}, {sizes}, power={self.power:.4f})"


def _by_arm(values: Pair) -> str:
    control, treated = (f"{value:.4g}" for value in values)
    return (
        control if control == treated else f"{control} in the control arm, {treated} in the treated"
    )


def _factor(name: str, value: float) -> str:
    return "" if value == 1 else f", after {name} by {value:g}"
