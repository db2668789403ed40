"""The arms of a study, and which of them is the control."""

import re
from dataclasses import dataclass, replace

import numpy as np

from procova.data.spelling import spelt_twice
from procova.errors import DataError, OptionError, listed, quoted, suggestion, warn, warn_at_end
from procova.estimation.arrays import Codes
from procova.formula.coding import FactorCoding
from procova.formula.table import Table
from procova.formula.text_checks import check_blanks
from procova.formula.values import Factor, Level, as_factor, as_numbers, match_level, select

MAX_ARMS = 20
_READS_AS_CONTROL = re.compile(r"\s*(placebo|control)([\s_-]+(arm|group))?\s*", re.IGNORECASE)
_MENTIONS_CONTROL = re.compile(r"placebo|control", re.IGNORECASE)
# The last is CDISC's: TRTP, TRT01A, TRT01PN and so on.
NAMED_LIKE_ARMS = re.compile(
    r"A|(?i:(act)?arm(s|cd)?|[tr]x|treat(ed|ment)?([_. ]?(arm|group))?|trt(\d*[pa]n?)?)"
)


@dataclass(frozen=True)
class Arms:
    column: str
    levels: tuple[Level, ...]  # the control first

    @property
    def coding(self) -> FactorCoding:
        zero_one = self.levels == (0, 1) and not isinstance(self.levels[0], bool)
        return FactorCoding(self.levels, bare_name=zero_one)

    def codes(self, table: Table) -> Codes:
        """Each row's position in `levels`, or -1 where the arm is missing."""
        return as_factor(table.column(self.column)).codes_in(self.levels)

    def under_each(self, table: Table) -> list[Table]:
        """The table with everyone assigned to one arm, for each arm."""
        value, codes = table.column(self.column), self.codes(table)
        members = [np.full(len(table), np.argmax(codes == arm)) for arm in range(len(self.levels))]
        return [table.replacing({self.column: select(value, rows)}) for rows in members]

    def comparisons(self, pairs: Codes) -> list[str]:
        return [f"{self.levels[arm]} vs {self.levels[reference]}" for arm, reference in pairs]


def read_arms(table: Table, column: str, control: object, stated: Level | None = None) -> Arms:
    """`stated` is the reference that the formula itself gives the column, if it gives one."""
    value = table.column(column)
    if not isinstance(value, Factor) and (infinite := np.isinf(as_numbers(value))).any():
        raise DataError(f"Treatment {quoted(column)} is infinite in {table.describe(infinite)}.")
    factor = as_factor(value)
    _check_arms(factor, table, column)
    levels = factor.used_levels
    if control is None:
        chosen = (
            _default_control(replace(factor, levels=levels), column) if stated is None else stated
        )
    elif (match := match_level(control, levels)) is None:
        hint = suggestion(str(control), map(str, levels)) if factor.is_text else ""
        raise OptionError(
            f"control={quoted(control)} is not an arm: column {quoted(column)} has "
            f"{listed(levels, most=MAX_ARMS)}.{hint}"
        )
    elif stated is not None and stated != match:
        raise OptionError(
            f"control={quoted(control)}, but the formula makes {quoted(stated)} the reference. "
            "Remove one of them."
        )
    else:
        chosen = match
    return Arms(column, (chosen, *(level for level in levels if level != chosen)))


def _check_arms(factor: Factor, table: Table, column: str) -> None:
    check_blanks(table, column, essential=True)
    levels = factor.used_levels
    if len(levels) < 2:
        found = f"only one arm, {quoted(levels[0])}" if levels else "no values"
        raise DataError(
            f"Treatment {quoted(column)} has {found} in the {table.role} data, and a comparison "
            "needs two arms. If another column holds the arms, name it with treatment=."
        )
    if len(levels) > MAX_ARMS:
        raise DataError(
            f"Treatment {quoted(column)} has {len(levels):,} different values, and the limit is "
            f"{MAX_ARMS} arms. Put the arm first in the formula, or name it with treatment=."
        )
    if pair := spelt_twice(levels):
        raise DataError(
            f"Treatment {quoted(column)} has both {listed(pair)}, which differ only in case or "
            "spaces, or by a full stop. Spell each arm in one way."
        )


def _default_control(factor: Factor, column: str) -> Level:
    levels = factor.levels
    if not factor.is_text:
        chosen_order = factor.order == "column" and list(levels) != sorted(levels)
        if not (0 in levels or chosen_order or factor.ordered):
            warn_at_end(
                f"The control is {quoted(levels[0])}, only because it is the smallest of the arms "
                f"of {quoted(column)} ({listed(levels)}). Pass control= to settle it."
            )
        return levels[levels.index(0)] if 0 in levels and not chosen_order else levels[0]
    named = [level for level in levels if _READS_AS_CONTROL.fullmatch(str(level))]
    if len(named) == 1:
        return named[0]
    if factor.order == "column":
        hinted = [level for level in levels if _MENTIONS_CONTROL.search(str(level))]
        # R's factor() and pandas' astype("category") sort, so that order may be nobody's choice.
        is_sorted = list(levels) in (sorted(levels), sorted(levels, key=lambda x: str(x).lower()))
        if is_sorted and levels[0] not in hinted and (hinted or not factor.ordered):
            doubt = (
                f"{quoted(hinted[0])} reads like one" if hinted else "their order is the alphabet's"
            )
            warn(
                f"The control is {quoted(levels[0])}, the first category of {quoted(column)}, "
                f"though {doubt}. Pass control= to settle it."
            )
        return levels[0]
    raise OptionError(
        f"Which arm is the control? Treatment {quoted(column)} has {listed(levels)}. "
        'Name one of them, as in control="<arm>".'
    )
