"""The reader of format version 1, a linear score. It must go on reading every such file.

Anyone can compute a fingerprint, so the content is checked as well.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from procova.estimation.arrays import Array
from procova.estimation.inference import Inference
from procova.estimation.regression import LinearRule
from procova.formula.coding import CONTRASTS, Coding, FactorCoding, NumericCoding
from procova.formula.design import Design, code_terms
from procova.formula.evaluation import States
from procova.formula.functions import learned_keys
from procova.formula.limits import LARGEST_NUMBER, MAX_COLUMNS
from procova.formula.missing import MISSING_MODES
from procova.formula.nodes import Call, Name
from procova.formula.outcome import Outcome, resolve_outcome
from procova.formula.scope import Scope
from procova.formula.sides import RightSide, read_right_side
from procova.formula.syntax import parse_formula
from procova.formula.table import Table
from procova.formula.terms import term_leaves
from procova.prognostic.score.accuracy import FIGURES, Accuracy
from procova.prognostic.score.file.envelope import Content, decode
from procova.prognostic.score.first_stage import FirstStage, SavedFile
from procova.prognostic.score.profile import Profile, Shares, Spread
from procova.prognostic.score.scorers import LinearScorer
from procova.prognostic.score.targets import TARGETS

_FAMILIES = ("gaussian", "binomial", "poisson")


def read_version_1(content: Content) -> FirstStage:
    outcome, side = _read_formula(content)
    design = _design(content, side)
    size, nobs, family = design.size, content["nobs"], content["family"]
    _require(type(nobs) is int and nobs > size, "nobs is too small")
    _require(
        family == "survival" if outcome.is_survival else family in _FAMILIES, "the family is wrong"
    )
    centred, missing = content["centred"], content["missing"]
    rule = LinearRule(
        _numbers(centred["centres"], size),
        _numbers(centred["coefficients"], size),
        design.constant_columns,
    )
    scorer = LinearScorer(rule, _numbers(centred["covariance_root"], size, size))
    _check_agreement(content, scorer, design)
    counts = [*missing["dropped"].values(), *missing["imputed"].values()]
    _require(
        missing["mode"] in MISSING_MODES and all(type(n) is int for n in counts),
        "'missing' is wrong",
    )
    fills = {
        column["name"]: column["fill"]
        for column in content["columns"]
        if column["fill"] is not None
    }
    profile = Profile(
        _spread(content["score"]), {c["name"]: _summary(c) for c in content["columns"]}
    )
    return FirstStage(
        formula=content["formula"],
        target=TARGETS[family],
        learner="linear",
        nobs=nobs,
        design=design,
        scorer=scorer,
        outcome=outcome,
        side=side,
        missing=missing["mode"],
        fills=dict(zip(fills, _levels(list(fills.values())), strict=True)),
        dropped=missing["dropped"],
        imputed=missing["imputed"],
        spread=float(_numbers(content["outcome_scale"])),
        file=SavedFile(content, profile, _accuracy(content)),
    )


def _require(condition: object, reason: str) -> None:
    if not condition:
        raise ValueError(reason)


def _read_formula(content: Content) -> tuple[Outcome, RightSide]:
    """Resolve the formula under the restricted syntax. This evaluates nothing."""
    formula, lists = parse_formula(content["formula"]), dict(content["lists"])
    names = [*(column["name"] for column in content["columns"]), *content["outcome_columns"]]
    # A column that is only ever subtracted must still be known to be one.
    names += [name for members in lists.values() for name in members]
    leaves = term_leaves(formula.right)
    names += [leaf.name for leaf in leaves if isinstance(leaf, Name) and leaf.name not in lists]
    _require(all(isinstance(name, str) for name in names), "a column's name is not text")
    dot = lists.pop(".", [])
    constants = {name: decode(value) for name, value in content["constants"].items()}
    scope, table = (
        Scope(constants | lists, trusted=False),
        Table(dict.fromkeys(names, (0.0,)), "model's"),
    )
    outcome = resolve_outcome(formula.left, [table], scope)
    return outcome, read_right_side(formula.right, [table], scope, dot)


def _design(content: Content, side: RightSide) -> Design:
    terms, stored = side.terms, content["variables"]
    _require(
        [v.label for v in terms.variables] == [v["label"] for v in stored],
        "its variables are not the formula's",
    )
    _require(not any(v.summarizes_rows for v in terms.variables), "a term depends on other rows")
    codings = {
        variable: _coding(entry) for variable, entry in zip(terms.variables, stored, strict=True)
    }
    kinds = {column["name"]: column["kind"] for column in content["columns"]}
    _require(set(kinds) == set(terms.columns), "its columns are not the formula's")
    _require(set(kinds.values()) <= {"numbers", "text", "dates"}, "a column's kind is unknown")
    coded = code_terms(terms, codings, every_level=False)
    design = Design("historical", coded, codings, _states(content, side), kinds, frozenset(), {})
    _require(design.size <= MAX_COLUMNS, "it has too many columns")
    redundant = set(content["redundant"])
    dropped = frozenset(i for i, name in enumerate(design.all_names) if name in redundant)
    return replace(design, dropped=dropped)


def _coding(entry: Content) -> Coding:
    if "levels" in entry:
        levels = _levels(entry["levels"])
        _require(
            0 < len(levels) == len(set(levels)) and entry["contrast"] in CONTRASTS,
            "a factor is wrong",
        )
        return FactorCoding(levels, entry["contrast"])
    size = entry["basis_size"]
    _require(size is None or (type(size) is int and size > 0), "a basis size is wrong")
    return NumericCoding(size)


def _states(content: Content, side: RightSide) -> States:
    """Every knot and centre must be there: one that was not would be learned from the trial."""
    states: States = {}
    for node in (node for variable in side.terms.variables for node in variable.expression.walk()):
        if isinstance(node, Call) and node.text in content["learned"]:
            state = {key: decode(value) for key, value in content["learned"][node.text].items()}
            states[node.text] = state | {"label": node.text}
        if isinstance(node, Call):
            needed = learned_keys(node)
            _require(needed <= states.get(node.text, {}).keys(), f"{node.text} is not locked")
    return states


def _check_agreement(content: Content, scorer: LinearScorer, design: Design) -> None:
    """The coefficients that a person reads must be those that the program uses."""
    entries, size = content["coefficients"], design.size
    _require(
        [entry["name"] for entry in entries] == design.names,
        "its coefficients are not the formula's",
    )
    _require(design.constant_columns, "it has no intercept")
    with np.errstate(all="raise", under="ignore"):
        estimates = scorer.estimates
        errors = np.sqrt(np.diag(estimates.fixed))
        stated = _numbers([entry["estimate"] for entry in entries], size)
        terms = np.abs(scorer.rule.centres) @ np.abs(stated)  # what cancels in the intercept
        slack = 1e-9 * (np.abs(stated) + terms * (np.arange(size) < design.constant_columns))
        agree = (np.abs(stated - estimates.values) <= slack).all()
        gaps = np.abs(_numbers(content["covariance"], size, size) - estimates.fixed)
        _require(
            agree and (gaps <= 1e-6 * np.outer(errors, errors)).all(), "its two forms disagree"
        )


def _numbers(values: Any, *shape: int) -> Array:
    array = np.array(values)
    _require(array.dtype.kind in "fiO" and array.shape == shape, "a list of numbers is wrong")
    array = array.astype(float)
    _require((np.abs(array) <= LARGEST_NUMBER).all(), "a number is too large, or not finite")
    return array


def _levels(values: list[Any]) -> tuple[Any, ...]:
    _require(
        isinstance(values, list) and all(isinstance(v, str | int | float) for v in values),
        "a level is wrong",
    )
    return tuple(values)


def _spread(entry: Content) -> Spread:
    return Spread(*_numbers([entry[key] for key in ("mean", "sd", "low", "high")], 4).tolist())


def _summary(column: Content) -> Spread | Shares:
    if "spread" in column:
        return _spread(column["spread"])
    levels, shares = (
        _levels([pair[0] for pair in column["shares"]]),
        [p[1] for p in column["shares"]],
    )
    values = _numbers(shares, len(levels))
    _require((values >= 0).all() and values.sum() < 1 + 1e-9, "a level's share is wrong")
    return tuple(zip(levels, values.tolist(), strict=True))


def _accuracy(content: Content) -> Accuracy | None:
    if (entry := content["validation"]) is None:
        return None
    table = _numbers([[entry[name][key] for key in Inference._fields] for name in FIGURES], 4, 6)
    keys = ("outcome_mean", "outcome_sd", "offset_correlation")
    mean, sd, by_offset = _numbers([entry[key] for key in keys], 3).tolist()
    _require(
        max(abs(table[0, 0]), abs(by_offset)) < 1 and sd > 0 and type(entry["folds"]) is int,
        "its validation is wrong",
    )
    groups = _numbers(entry["groups"], len(entry["groups"]), 4)
    target = TARGETS[content["family"]]
    return Accuracy(target, content["nobs"], entry["folds"], mean, sd, by_offset, table, groups)
