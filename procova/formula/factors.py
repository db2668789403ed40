"""The formula functions that make and recode factors."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from procova.errors import listed
from procova.estimation.arrays import Array
from procova.formula.limits import MAX_COLUMNS
from procova.formula.values import (
    Factor,
    Misuse,
    as_column,
    as_factor,
    as_level,
    as_list,
    as_switch,
    labelled,
    match_level,
)

State = dict[str, Any]
"""What one call learns from the first data it sees, as plain numbers, text and lists."""


@dataclass(frozen=True)
class Contrast:
    name: str
    reference: Any = None


def treatment(reference: Any = None) -> Contrast:
    return Contrast("treatment", reference)


def factor(
    state: State, x: Any, levels: Any = None, labels: Any = None, ordered: Any = None
) -> Factor:
    result = replace(as_factor(x), column=None)
    if levels is not None:
        result = _with_levels(result, as_list(levels))
    if labels is not None:
        # Labels go by position, so a level that other data lacks must not shift them.
        known = state.setdefault(
            "levels", list(result.used_levels if levels is None else result.levels)
        )
        names = as_list(labels)
        if len(names) != len(known):
            raise Misuse(f"it has {len(names)} labels for the levels {listed(known)}")
        result = labelled(_with_levels(result, known).codes, names, sort=False)
        result = replace(result, order="formula")
    if ordered is not None and as_switch(ordered, "ordered"):
        result = replace(result, ordered=True, contrast="poly")
    return replace(result, declared=True)


def ordered_factor(state: State, x: Any, levels: Any = None, labels: Any = None) -> Factor:
    return factor(state, x, levels, labels, ordered=True)


def _with_levels(source: Factor, wanted: list[Any]) -> Factor:
    matches = [match_level(label, source.levels) for label in wanted]
    levels = [as_level(w) if m is None else m for w, m in zip(wanted, matches, strict=True)]
    if len(set(levels)) < len(levels):
        raise Misuse("it repeats a level")
    if others := [level for level in source.used_levels if level not in levels]:
        raise Misuse(f"the data also has {listed(others)}. Add to the levels, or recode the rows")
    # Levels are reported as the formula spells them, whichever of them this data has.
    return Factor(source.codes_in(levels), tuple(map(as_level, wanted)), order="formula")


def relevel(x: Any, ref: Any) -> Factor:
    if isinstance(x, Factor) and not isinstance(ref, str | bool):
        # R reads a number as a position, and a user may well mean the level.
        for levels in (x.used_levels, x.levels):
            if (
                ref in range(1, len(levels) + 1)
                and match_level(ref, [levels[int(ref) - 1]]) is None
            ):
                raise Misuse(
                    f"R reads ref={ref} as a position, which is level {levels[int(ref) - 1]}. "
                    'Name the level in quotes, as in ref="<level>"'
                )
    return with_contrast(x, treatment(ref))


def with_contrast(x: Any, contrast: Any = None, *, levels: Any = None) -> Factor:
    result = factor({}, x, levels)
    if contrast is None:
        return result
    if not isinstance(contrast, Contrast):
        raise Misuse('the contrast must be Treatment("level"), Sum, Helmert, Poly or Diff')
    reference = None if contrast.reference is None else as_level(*as_list(contrast.reference))
    if reference is not None and (first := match_level(reference, result.levels)) is not None:
        # The order itself changes, since an outer call may go by position.
        order = (first, *(level for level in result.levels if level != first))
        result = replace(result, codes=result.codes_in(order), levels=order)
    return replace(result, contrast=contrast.name, reference=reference)


def cut(
    state: State,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
) -> Factor | Array:
    values = as_column(x)
    if "breaks" not in state:
        state["breaks"] = _breaks(values[np.isfinite(values)], as_list(breaks))
    edges, on_right = np.array(state["breaks"]), as_switch(right, "right")
    codes = np.searchsorted(edges, values, side="left" if on_right else "right") - 1
    last = len(edges) - 2
    if as_switch(include_lowest, "include.lowest"):
        codes[values == edges[0 if on_right else -1]] = 0 if on_right else last
    codes[codes > last] = -1
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1.0)
    opening, closing = "(]" if on_right else "[)"
    names = [f"{opening}{low:.12g},{high:.12g}{closing}" for low, high in pairwise(edges)]
    if include_lowest:
        end = 0 if on_right else last
        names[end] = f"[{names[end][1:-1]}]"
    if labels is not None and len(names := as_list(labels)) != last + 1:
        raise Misuse(f"it needs one label for each of its {last + 1} intervals")
    return replace(labelled(codes, names, sort=False), order="formula", declared=True)


def _breaks(values: Any, breaks: list[Any]) -> list[float]:
    if len(breaks) > 1:
        edges = sorted(map(float, breaks))
    elif isinstance(count := as_level(*breaks), int) and 2 <= count <= MAX_COLUMNS:
        edges = np.linspace(values.min(), values.max(), count + 1).tolist()
        margin = float(np.ptp(values)) / 1000
        edges[0], edges[-1] = edges[0] - margin, edges[-1] + margin
    else:
        raise Misuse(f"breaks must be cut points, or a count from 2 to {MAX_COLUMNS:,}")
    if len(set(edges)) < len(edges):
        raise Misuse("its breaks are not all different")
    return edges


def interaction(*columns: Any, drop: Any = True) -> Factor:
    """One level for each combination that occurs, with the first column changing fastest.

    `drop` makes no difference, because a design never keeps an unused level.
    """
    factors = [as_factor(column) for column in columns]
    codes = np.stack([each.codes for each in reversed(factors)], axis=1)
    complete = (codes >= 0).all(axis=1)
    combinations, inverse = np.unique(codes[complete], axis=0, return_inverse=True)
    result = np.full(len(codes), -1)
    result[complete] = inverse.ravel()
    names = [
        ".".join(str(each.levels[code]) for each, code in zip(factors, row[::-1], strict=True))
        for row in combinations
    ]
    return replace(labelled(result, names, sort=False), declared=True)
