"""The documented functions: all that a formula may call unless it is the caller's own code."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from procova.estimation.arrays import Array
from procova.formula import bases, factors, rounding
from procova.formula.nodes import Call, Literal
from procova.formula.operators import truth
from procova.formula.values import (
    NUMBER,
    Factor,
    Logical,
    Misuse,
    NotNumbers,
    as_column,
    as_factor,
    as_list,
    as_numbers,
    as_switch,
    is_missing,
    labelled,
)

Function = Callable[..., Any]


def _elementwise(function: Function) -> Function:
    return lambda x: function(as_numbers(x))


def _extreme(function: Function) -> Function:
    return lambda x, *others: reduce(function, map(as_numbers, others), as_numbers(x))


def _contrast(name: str) -> Function:
    return lambda: factors.Contrast(name)


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    condition = truth(test)

    def choose(if_true: Any, if_false: Any, unknown: Any) -> Any:
        return np.where(np.isnan(condition), unknown, np.where(condition == 1, if_true, if_false))

    if not any(isinstance(branch, str | Factor) for branch in (yes, no)):
        chosen = choose(as_numbers(yes), as_numbers(no), np.nan)
        return Logical(chosen) if all(isinstance(b, bool | Logical) for b in (yes, no)) else chosen
    if any(isinstance(b, Factor) and b.column and b.order == "column" for b in (yes, no)):
        raise Misuse("R would give the factor's codes here. Wrap the factor in as.character()")
    first, second = (
        as_factor(branch)
        if isinstance(branch, Factor | Logical | np.ndarray)
        else labelled([0 if branch == branch else -1], as_list(branch), sort=False)
        for branch in (yes, no)
    )
    shifted = np.where(second.codes < 0, -1, second.codes + len(first.levels))
    return labelled(choose(first.codes, shifted, -1), first.levels + second.levels, sort=True)


def _as_numeric(x: Any) -> Array:
    if not isinstance(x, Factor):
        return as_numbers(x)
    if x.order != "sorted" or not x.is_text:
        raise Misuse(
            "R would give the factor's codes, not its labels. For the labels write "
            "as.numeric(as.character(...))"
        )
    if not all(NUMBER.fullmatch(str(level)) for level in x.used_levels):
        raise NotNumbers(x)
    values = [float(level) if NUMBER.fullmatch(str(level)) else np.nan for level in x.levels]
    return np.asarray(x.lookup(values, np.nan))


def _as_character(x: Any) -> Factor:
    source = as_factor(x)
    return labelled(source.codes, map(str, source.levels), sort=True)


def _combine(*items: Any) -> list[Any]:
    return [value for item in items for value in as_list(item)]


def _observed(x: Any, na_rm: Any) -> Array:
    values = as_column(x)
    return values[~np.isnan(values)] if as_switch(na_rm, "na.rm") else values


def _summary(function: Function) -> Function:
    return lambda x, *, na_rm=False: float(function(_observed(x, na_rm)))


def _quantile(x: Any, probs: Any = None, na_rm: Any = False) -> Any:
    shares = [0, 0.25, 0.5, 0.75, 1] if probs is None else as_list(probs)
    values = rounding.quantiles(_observed(x, na_rm), shares).tolist()
    return values if len(values) > 1 else values[0]


_NUMPY = "abs cos exp expm1 floor log10 log1p log2 sign sin sqrt tan tanh"
_ELEMENTWISE: dict[str, Function] = {
    **{
        prefix + name: _elementwise(getattr(np, name))
        for name in _NUMPY.split()
        for prefix in ("", "np.")
    },
    "I": lambda x: x,
    "log": rounding.logarithm,
    "np.log": _elementwise(np.log),
    "asin": _elementwise(np.arcsin),
    "acos": _elementwise(np.arccos),
    "atan": _elementwise(np.arctan),
    "trunc": _elementwise(np.trunc),
    "ceiling": _elementwise(np.ceil),
    "round": rounding.rounded,
    "qlogis": _elementwise(special.logit),
    "plogis": _elementwise(special.expit),
    "pmin": _extreme(np.minimum),
    "pmax": _extreme(np.maximum),
    "ifelse": _ifelse,
    "is.na": lambda x: Logical(is_missing(x).astype(float)),
    "as.numeric": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "as.character": _as_character,
    "as.factor": lambda x: factors.factor({}, x),
    "droplevels": lambda x: factors.factor({}, x),
    "relevel": factors.relevel,
    "interaction": factors.interaction,
    "C": factors.with_contrast,
    "c": _combine,
    "seq": rounding.sequence,
}

# Each is given its own State as a first argument.
LEARNING: dict[str, Function] = {
    "factor": factors.factor,
    "ordered": factors.ordered_factor,
    "cut": factors.cut,
    "center": bases.center,
    "scale": bases.scale,
    "standardize": bases.standardize,
    "poly": bases.poly,
    "bs": bases.bs,
    "ns": bases.ns,
}

# Their value depends on all the rows at hand, so it cannot be carried to other data.
SUMMARIES: dict[str, Function] = {
    "mean": _summary(rounding.mean),
    "median": _summary(np.median),
    "sd": _summary(lambda values: np.std(values, ddof=1)),
    "min": _summary(np.min),
    "max": _summary(np.max),
    "quantile": _quantile,
}

# Written with or without brackets.
CONTRASTS: dict[str, Function] = {
    "Treatment": factors.treatment,
    "contr.treatment": _contrast("treatment"),
    **{
        spelling: _contrast(name)
        for name in ("sum", "helmert", "poly")
        for spelling in (name.title(), f"contr.{name}")
    },
    "Diff": _contrast("diff"),
}

FUNCTIONS = _ELEMENTWISE | LEARNING | SUMMARIES | CONTRASTS


def learned_keys(call: Call) -> set[str]:
    """What a call's State holds once it has learned."""
    keywords = {key.lower(): value for key, value in call.keywords}
    if call.function in ("factor", "ordered"):
        labels = keywords.get("labels", call.arguments[2] if len(call.arguments) > 2 else None)
        return set() if labels in (None, Literal("", None)) else {"levels"}
    if call.function == "poly":
        is_orthogonal = keywords.get("raw", Literal("", False)) == Literal("", False)
        return {"center", "scale", "alpha", "norms2"} if is_orthogonal else set()
    if call.function in ("bs", "ns"):
        return {"boundary", "knots"}
    if call.function == "cut":
        return {"breaks"}
    return {"center", "scale"} if call.function in LEARNING else set()
