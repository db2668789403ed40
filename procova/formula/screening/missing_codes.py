"""Find codes for missing, such as 999 and -99, at the ends of a column of numbers.

A value is judged by its look, by whether it repeats, and by its gap from the other values, in
lengths of their range. The more it looks like a code, the smaller the gap that it needs.
`benchmarks/screening.py` measures how often clean columns are taken for coded ones.
"""

import math
import re

import numpy as np

from procova.estimation.arrays import Array, Codes

_MOST_CODES = 4  # at one end, such as 996 to 999
_SAMPLE = 2048
_MEASURED = 10  # distinct values; a column with fewer may hold doses or labels, at any distance
_NINES = re.compile(r"99+")
_LIKE_NINES = re.compile(r"9+[5-8]|([5-8])\1+")
_ROUND = re.compile(r"[1-9]00+")


def find_codes(values: Array) -> list[float]:
    sample = values
    if len(values) > _SAMPLE:
        # A sample's gaps are no narrower than the column's, so it can clear the column.
        ends = np.fmin.reduce(values), np.fmax.reduce(values)
        sample = np.concatenate([values[:: len(values) // _SAMPLE + 1], ends])
    if _is_plainly_clean(sample):
        return []
    if sample is not values:
        distinct, counts = tally(sample)
        if not _at_both_ends(distinct, counts + 1):
            return []
    return _at_both_ends(*tally(values))


def _is_plainly_clean(values: Array) -> bool:
    """In a few steps: most columns have no wide gap, and no end that could be a code without."""
    ordered = _finite_in_order(values)
    if len(ordered) < 3:
        return True
    low, high = ordered.item(0), ordered.item(-1)
    if (low <= -7 and _digits(low)) or (high > 99 and _NINES.fullmatch(_digits(high))):
        return False
    return bool((ordered[1:] - ordered[:-1]).max() < 0.12 * (high - low))


def _finite_in_order(values: Array | Codes) -> Array:
    ordered = np.sort(np.asarray(values, dtype=float))
    is_finite = math.isfinite(ordered.item(0)) and math.isfinite(ordered.item(-1))
    return ordered if is_finite else ordered[np.isfinite(ordered)]


def tally(values: Array | Codes) -> tuple[Array, Codes]:
    """The distinct finite values, in order, and their counts. Far quicker than np.unique."""
    ordered = _finite_in_order(values)
    if not len(ordered):
        return ordered, np.zeros(0, dtype=np.intp)
    is_edge = np.ones(len(ordered) + 1, dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=is_edge[1:-1])
    edges = is_edge.nonzero()[0]
    return ordered[edges[:-1]], edges[1:] - edges[:-1]


def _digits(value: float) -> str:
    """Those of a whole number, or of the likes of 99.9. Any other number is no code."""
    if value.is_integer():
        return str(abs(int(value)))
    digits = f"{abs(value):.7g}".replace(".", "")
    return digits if _NINES.fullmatch(digits) else ""


def _at_both_ends(distinct: Array, counts: Codes) -> list[float]:
    below = _at_the_start(distinct, counts)
    return below + _at_the_start(distinct[len(below) :][::-1], counts[len(below) :][::-1])[::-1]


def _at_the_start(distinct: Array, counts: Codes) -> list[float]:
    """The leading codes of values that are sorted, either up or down."""
    if len(distinct) < 3:
        return []
    first, last = distinct[: _MOST_CODES + 1].tolist(), len(distinct) - 1
    # Codes at the other end must not widen the range.
    while last > max(2, len(distinct) - 1 - _MOST_CODES) and _is_long_code(float(distinct[last])):
        last -= 1
    end, found = float(distinct[last]), 0
    for size in range(1, min(_MOST_CODES, last - 1) + 1):
        gap = abs(first[size] - first[size - 1]) / abs(end - first[size])
        is_only_negative = first[size - 1] < 0 <= first[size] < end
        if not _digits(first[size - 1]):
            break
        if gap > _least_gap(first[size - 1]) or is_only_negative:
            rest, rows = distinct[size : last + 1], counts[:size].tolist()
            if all(
                gap > _gap_needed(value, count, first[:size], rest, sum(rows) / counts.sum())
                for value, count in zip(first, rows, strict=False)
            ):
                found = size
    return list(first[:found])


def _least_gap(value: float) -> float:
    return 0.05 if abs(value) > 99 else 0.25


def _is_long_code(value: float) -> bool:
    digits = _digits(value) if abs(value) > 95 else ""
    is_coded = _NINES.fullmatch(digits) or _LIKE_NINES.fullmatch(digits)
    return bool(is_coded) and (value < 0 or value > 100)


def _gap_needed(value: float, count: int, group: list[float], rest: Array, share: float) -> float:
    """`group` has the values that would be codes with this one, and `share` their part of rows."""
    digits = _digits(value)
    if not digits:
        return math.inf
    repeats = count > 1
    in_series = len(group) > 1 and any(set(_digits(each)) == {"9"} for each in group)
    is_only_negative = value < 0 <= min(rest[0], rest[-1])
    is_measured = len(rest) >= _MEASURED
    if _NINES.fullmatch(digits):
        if is_only_negative and value <= -99:
            return 0
        if abs(value) > 99:
            return 0.05 if repeats else 0.25
        return 0.5 if repeats else 1
    if _LIKE_NINES.fullmatch(digits):
        if is_only_negative and (repeats or in_series):
            return 0
        if repeats or in_series:
            return 0.5 if abs(value) > 99 or in_series else 1
        return 3 if abs(value) > 99 or _has_short_tails(rest) else math.inf
    if digits == "9" or (digits in ("7", "8") and in_series):
        if is_only_negative:
            return 0 if repeats or in_series else 0.25
        return 0.99 if repeats else 3.5
    if not repeats:
        # Among rounded values, a round one is nothing special.
        is_round = _ROUND.fullmatch(digits) and not 0 < value < 1000 and (rest[:3] % 10).any()
        return 3 if is_round and is_measured and _has_short_tails(rest) else math.inf
    if share > 0.25:
        return math.inf
    if value == -1 and min(rest[0], rest[-1]) >= 1 and len(rest) > 2:
        return 0.25
    return (1 if value == 0 else 2) if is_measured else math.inf


def _has_short_tails(rest: Array) -> bool:
    """A heavy tail makes far values by itself."""
    quarter = len(rest) // 4
    return bool(abs(rest[-1] - rest[0]) < 6 * abs(rest[-1 - quarter] - rest[quarter]))
