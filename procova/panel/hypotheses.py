"""From the options of test() to what the test found."""

import numbers
from dataclasses import dataclass

import numpy as np
import pandas as pd

from procova.errors import OptionError, check_choice, check_size, listed, quoted
from procova.estimation.arrays import Mask, Seed, generator
from procova.estimation.inference import ALTERNATIVES, Alternative
from procova.panel.effect_model import EffectFit, Settings
from procova.panel.experiment import Experiment
from procova.panel.periods import Periods
from procova.panel.procedures import Part, Tester
from procova.panel.schedule import Comparison, Schedule
from procova.panel.scores import RIGHT_TAILED, STATISTICS, Statistic

MOST_DRAWS = 10_000_000


@dataclass(frozen=True)
class Procedure:
    """How to test, whatever the hypothesis."""

    statistic: Statistic
    alternative: Alternative
    draws: int
    root: int

    @classmethod
    def checked(
        cls, statistic: Statistic, alternative: Alternative, draws: int, seed: Seed
    ) -> "Procedure":
        check_choice("statistic", statistic, STATISTICS)
        check_choice("alternative", alternative, ALTERNATIVES)
        check_size("draws", draws, 1, MOST_DRAWS)
        if statistic in RIGHT_TAILED and alternative != "two-sided":
            raise OptionError(
                f'statistic="{statistic}" grows with an effect of either sign, so it has no '
                'direction. For a one-sided test use statistic="aipw", "cdm" or "dm".'
            )
        return cls(statistic, alternative, int(draws), int(generator(seed).integers(2**63)))

    def tester(
        self,
        experiment: Experiment,
        settings: Settings,
        fit: EffectFit,
        subgroup: Mask,
        null_effect: float,
    ) -> Tester:
        finite = isinstance(null_effect, numbers.Real) and np.isfinite(null_effect)
        if not finite or isinstance(null_effect, bool):
            raise OptionError(f"null_effect must be one finite number, not {quoted(null_effect)}.")
        return Tester(
            experiment.without_effect(float(null_effect)),
            settings,
            None if null_effect else fit,
            subgroup,
            self.statistic,
            self.alternative,
            self.draws,
            self.root,
        )


@dataclass(frozen=True, eq=False)
class RandomizationFit:
    """What one test found. `RandomizationTest` explains the first five fields."""

    hypothesis: str
    pvalue: float
    statistic: float
    exact: bool
    draws: int
    method: str  # the statistic's name, and its direction if it has one
    parts: tuple[Part, ...]
    starts: tuple[object, ...]  # of each part; None for all at once
    combined: bool

    @property
    def labels(self) -> list[str]:
        return [
            "All starts and lags" if each is None else f"Start {start}, lag {each.lag}"
            for (each, _, _), start in zip(self.parts, self.starts, strict=True)
        ]

    def table(self) -> pd.DataFrame:
        rows = [
            ("all", "all") if part.comparison is None else (start, part.comparison.lag)
            for part, start in zip(self.parts, self.starts, strict=True)
        ]
        columns = {
            "units": [part.units for part in self.parts],
            "statistic": [part.reference.statistic for part in self.parts],
            "p_value": [part.reference.p_value for part in self.parts],
            "exact": self.exact,
        }
        return pd.DataFrame(columns, index=pd.MultiIndex.from_tuples(rows, names=["start", "lag"]))


def run_test(
    tester: Tester, periods: Periods, lag: int | None, start: object, refit: bool, claim: str
) -> RandomizationFit:
    """`claim` says what treatment does under the null, and to whom."""
    if not isinstance(refit, bool | np.bool_):
        raise OptionError(f"refit must be True or False, not {quoted(refit)}.")
    schedule, combined = tester.experiment.schedule, (lag is None) != (start is None)
    if lag is None and start is None:
        parts, exact = [tester.overall()], True
    else:
        comparisons = _comparisons(schedule, periods, lag, start)
        parts, exact = tester.by_comparison(comparisons, refit), tester.is_exact(bool(refit))
    first = parts[0].reference
    value, p_value = tester.combine(parts) if combined else (first.statistic, first.p_value)
    starts = tuple(
        None if each is None else periods.name(schedule.starts[each.cohort]) for each, _, _ in parts
    )
    when = (
        f"at {'any' if claim.startswith('No') else 'every'} lag" if lag is None else f"at lag {lag}"
    )
    if start is not None:
        when += f" after a start in period {starts[0]}"
    # In a crossover's second part, the controls have been treated.
    if schedule.crossover and any(each and each.cohort for each, _, _ in parts):
        when += ", and no carry-over"
    method = tester.statistic
    if method not in RIGHT_TAILED:
        method += f", {tester.alternative}"
    return RandomizationFit(
        f"{claim}, {when}", p_value, value, exact, tester.draws, method, (*parts,), starts, combined
    )


def _comparisons(
    schedule: Schedule, periods: Periods, lag: int | None, start: object
) -> list[Comparison]:
    chosen = schedule.comparisons()
    if start is not None:
        position = periods.find(start)
        if position not in schedule.starts:
            names = [periods.name(each) for each in schedule.starts if each < len(periods)]
            raise OptionError(
                f"No unit starts in period {quoted(start)}. The starts are "
                f"{listed(names, most=12)}."
            )
        chosen = [each for each in chosen if schedule.starts[each.cohort] == position]
    if lag is not None:
        check_size("lag", lag, 0, max(each.lag for each in chosen))
        chosen = [each for each in chosen if each.lag == lag]
    if not any(each.controls.any() for each in chosen):
        raise OptionError(
            "Every unit has started by then, so there are no untreated controls to compare "
            "with. Test an earlier start or a shorter lag."
        )
    return chosen
