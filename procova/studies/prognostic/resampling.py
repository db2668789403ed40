"""Trials made from a user's historical controls, with a chosen effect."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from procova.errors import (
    DataError,
    FormulaError,
    MissingDataWarning,
    OptionError,
    quoted,
    silenced_warnings,
    warn,
)
from procova.estimation.arrays import Array, Codes
from procova.formula.frames import open_frame
from procova.formula.missing import settle_missing
from procova.formula.nodes import Name, is_call
from procova.formula.outcome import read_numbers
from procova.formula.sides import read_right_side
from procova.formula.syntax import parse_formula
from procova.formula.table import Frame, Table, strata_names
from procova.formula.terms import term_leaves
from procova.formula.variables import Variable, columns_of
from procova.prognostic.options import Options
from procova.prognostic.trial.specification import specify
from procova.studies.prognostic.replicates import Analysis
from procova.studies.prognostic.stacks import Stack, read_columns

FEWEST_ROWS = 20


class Picked(NamedTuple):
    rows: Codes
    past: Codes
    arms: Codes
    outcome: Array


@dataclass(frozen=True)
class Resampling:
    """A generator. No patient is in both data sets, or the score would have seen the outcome."""

    frame: pd.DataFrame
    outcome: str
    arm: str
    family: str
    effect: float
    control_mean: float
    treated_share: float
    strata: Codes

    @cached_property
    def outcomes(self) -> Array:
        return self.frame[self.outcome].to_numpy(dtype=float, na_value=np.nan)

    def __call__(
        self, random: np.random.Generator, n: int, n_historical: int
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        rows, past, arms, outcome = self.pick(random, n, n_historical)
        trial, historical = self.frame.take(rows), self.frame.take(past)
        trial.index, historical.index = pd.RangeIndex(len(rows)), pd.RangeIndex(len(past))
        trial[self.outcome], trial[self.arm] = outcome, arms
        return trial, historical

    def pick(self, random: np.random.Generator, n: int, n_historical: int) -> Picked:
        order = random.permutation(len(self.strata))
        if n + n_historical <= len(order):
            rows, past = order[:n], order[n : n + n_historical]
        else:
            cut = int(
                np.clip(len(order) * n / (n + n_historical), len(order) / 4, len(order) * 0.75)
            )
            rows, past = _sample(random, order[:cut], n), _sample(random, order[cut:], n_historical)
        arms = self._assign(random, self.strata[rows])
        outcome = self.outcomes[rows]
        is_seen = ~np.isnan(outcome)
        treated = self._treated(random, np.where(is_seen, outcome, 0))
        # Copies, or each would keep the whole permutation alive.
        return Picked(
            rows.copy(), past.copy(), arms, np.where(is_seen & (arms == 1), treated, outcome)
        )

    def pool(self, used: Sequence[str]) -> Table | None:
        """These columns, read once; or None if a draw's rows could be read in another way."""
        names = [name for name in used if name != self.arm]
        layouts = [read_columns(self.frame, names)[0] for _ in range(2)]
        return Table(self.frame, "historical").snapshot(names) if layouts[0] == layouts[1] else None

    def stacked_trials(self, pool: Table, picks: Sequence[Picked]) -> Stack:
        rows, _, arms, outcome = zip(*picks, strict=True)
        own = {self.outcome: np.concatenate(outcome), self.arm: np.concatenate(arms, dtype=float)}
        table = pool.gathered(np.concatenate(rows), "trial", own)
        return Stack(table, np.full(len(picks), len(rows[0])))

    def stacked_histories(self, pool: Table, picks: Sequence[Picked]) -> Stack:
        table = pool.gathered(np.concatenate([pick.past for pick in picks]), "historical", {})
        return Stack(table, np.full(len(picks), len(picks[0].past)))

    def _assign(self, random: np.random.Generator, strata: Codes) -> Codes:
        """The rows come in random order, so this is a random list, balanced in each stratum."""
        treated = np.floor(np.arange(len(strata) + 1) * self.treated_share + random.random())
        arms = np.empty(len(strata), dtype=np.intp)
        arms[np.argsort(strata, kind="stable")] = treated[1:] - treated[:-1]
        return arms

    def _treated(self, random: np.random.Generator, outcome: Array) -> Array:
        """Outcomes whose mean is higher by the effect."""
        if self.family == "gaussian":
            return outcome + self.effect
        if self.effect < 0:  # each event is prevented with one chance
            return random.binomial(outcome.astype(int), 1 + self.effect / self.control_mean) * 1.0
        if self.family == "binomial":
            return np.maximum(
                outcome, random.random(len(outcome)) < self.effect / (1 - self.control_mean)
            )
        return outcome + random.poisson(outcome * self.effect / self.control_mean)


def _sample(random: np.random.Generator, rows: Codes, size: int) -> Codes:
    return rows[:size] if size <= len(rows) else random.choice(rows, size)


def resampling(data: Frame, analysis: Analysis, effect: float | None, ratio: float) -> Resampling:
    if effect is None:
        raise OptionError("Resampling needs the effect to add, as in effect=2, or effect=0.")
    names, index, column = open_frame(data, "historical")
    frame = pd.DataFrame({name: column(name) for name in names}, index=index)
    outcome, arm = _outcome_and_arm(analysis, Table(frame, "historical"))
    frame = frame.drop(columns=arm, errors="ignore")
    if len(frame) < FEWEST_ROWS:
        raise DataError(f"Resampling needs {FEWEST_ROWS} rows or more, not {len(frame)}.")
    table = Table(frame.assign(**{arm: np.arange(len(frame)) % 2}), "historical")
    essential, covariates, blocks = _variables(analysis, table)
    with silenced_warnings():
        kept = settle_missing(table, essential, covariates, analysis.options["missing"]).kept
    if not kept.all():
        warn(
            f"{np.count_nonzero(~kept):,} of the {len(kept):,} rows have missing values. They are "
            "drawn like the rest, and then dropped, so n counts those enrolled.",
            MissingDataWarning,
        )
    values = read_numbers(essential[0], table.where(kept), "outcome")
    # An event stays 0 or 1 under a linear model too, or its variance would be the controls'.
    family = "binomial" if np.isin(values, (0, 1)).all() else analysis.options["family"]
    family = "poisson" if analysis.options["family"] == "poisson" else family
    _check_effect(effect, values, family)
    strata = np.zeros(len(frame), dtype=np.intp)
    if blocks:
        strata[:] = frame.groupby(blocks, observed=True, dropna=False).ngroup()
    share, mean = ratio / (1 + ratio), float(values.mean())
    return Resampling(frame, outcome, arm, family, effect, mean, share, strata)


def _variables(
    analysis: Analysis, table: Table
) -> tuple[list[Variable], list[Variable], list[str]]:
    """Those that a row cannot lack, the outcome first; the covariates; and the strata's columns."""
    blocks = strata_names(analysis.options["strata"], table)
    formula, scope = parse_formula(analysis.formula), analysis.scope
    with silenced_warnings():
        options = Options(treatment=analysis.options["treatment"], strata=blocks)
        spec, table = specify(formula, table, scope, options)
        covariates = spec.covariates
        if spec.score_terms is not None:
            taken = {*spec.outcome.columns, *columns_of(spec.offsets), spec.arms.column}
            others = [name for name in table.names if name not in taken]
            covariates += read_right_side(spec.score_terms, [table], scope, others).terms.variables
    return [*spec.outcome.variables, *spec.strata, *spec.offsets], covariates, blocks


def warn_if_reused(source: Resampling, most_rows: int) -> None:
    if most_rows > len(source.frame):
        warn(
            f"The study needs up to {most_rows:,} patients and the data has {len(source.frame):,}, "
            "so each replicate splits the data in two and draws with replacement. Repeated "
            "patients teach the score nothing new, so its gain is understated."
        )


def _outcome_and_arm(analysis: Analysis, table: Table) -> tuple[str, str]:
    formula = parse_formula(analysis.formula)
    if not isinstance(formula.left, Name):
        way_out = "Write a function that draws the trial instead."
        if not is_call(formula.left, "Surv"):
            way_out = "Compute it as a column."
        raise FormulaError(
            f"Resampling adds an effect to a column, and {formula.left.text} is not one. {way_out}"
        )
    if table.kind(formula.left.name) != "numbers":
        raise DataError(
            f"Resampling needs {quoted(formula.left.name)} as numbers, such as 0 and 1."
        )
    first = next((leaf for leaf in term_leaves(formula.right) if not is_call(leaf, "prog")), None)
    arm = analysis.options["treatment"] or (first.name if isinstance(first, Name) else None)
    if arm is None:
        raise FormulaError("Put a bare name for the arm first, as in Y ~ A + prog(W).")
    if arm in table and table.few_levels(arm, 1) is None:
        raise DataError(
            f"{quoted(arm)} is taken as the arm, but it varies in the data, which must hold "
            "controls only. Remove the treated rows, or put a new name for the arm first."
        )
    if analysis.options["control"] is not None:
        raise OptionError(
            "Resampling makes the arms 0 and 1, with 0 the control. Leave control= out."
        )
    return formula.left.name, arm


def _check_effect(effect: float, outcome: Array, family: str) -> None:
    mean = outcome.mean()
    if family == "poisson" and (outcome != np.round(outcome)).any():
        raise DataError("Resampling with a poisson outcome needs whole counts. Use the counts.")
    if family != "gaussian" and not 0 < mean + effect < (1 if family == "binomial" else np.inf):
        raise OptionError(
            f"effect={effect:g} is a difference in means, and would take the controls' mean of "
            f"{mean:.3g} to {mean + effect:.3g}, which a {family} outcome cannot have."
        )
