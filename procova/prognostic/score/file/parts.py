"""The parts that all format versions share. No change here may refuse a file that once opened."""

from dataclasses import replace

import numpy as np

from procova.estimation.inference import Inference
from procova.estimation.regression import LinearRule
from procova.formula.coding import CONTRASTS, Coding, FactorCoding, NumericCoding
from procova.formula.design import Design, code_terms
from procova.formula.evaluation import States
from procova.formula.functions import learned_keys
from procova.formula.limits import MAX_COLUMNS
from procova.formula.missing import MISSING_MODES
from procova.formula.nodes import Call, Name
from procova.formula.outcome import Outcome, resolve_outcome
from procova.formula.scope import Scope
from procova.formula.sides import RightSide, read_right_side
from procova.formula.syntax import parse_formula
from procova.formula.table import Table
from procova.formula.terms import term_leaves
from procova.prognostic.score.accuracy import FIGURES, Accuracy
from procova.prognostic.score.file.checked import levels, numbers, require
from procova.prognostic.score.file.envelope import Content, decode
from procova.prognostic.score.first_stage import FirstStage, SavedFile
from procova.prognostic.score.profile import Profile, Shares, Spread
from procova.prognostic.score.scorers import LinearScorer, Scorer
from procova.prognostic.score.targets import TARGETS, Target

_FAMILIES = ("gaussian", "binomial", "poisson")


def read_target(content: Content, outcome: Outcome) -> Target:
    family = content["family"]
    known = _FAMILIES if content["format_version"] == 1 else (*_FAMILIES, "ordinal")
    require(family == "survival" if outcome.is_survival else family in known, "the family is wrong")
    return TARGETS[family]


def read_linear(content: Content, design: Design) -> LinearScorer:
    size, centred = design.size, content["centred"]
    require(content["nobs"] > size, "nobs is too small")
    rule = LinearRule(
        numbers(centred["centres"], size),
        numbers(centred["coefficients"], size),
        design.constant_columns,
    )
    scorer = LinearScorer(rule, numbers(centred["covariance_root"], size, size))
    _check_agreement(content, scorer, design)
    return scorer


def read_missing(content: Content) -> Content:
    missing: Content = content["missing"]
    counts = [*missing["dropped"].values(), *missing["imputed"].values()]
    require(
        missing["mode"] in MISSING_MODES and all(type(n) is int for n in counts),
        "'missing' is wrong",
    )
    return missing


def read_stage(
    content: Content,
    outcome: Outcome,
    side: RightSide,
    design: Design,
    scorer: Scorer,
    learner: str,
) -> FirstStage:
    nobs, missing = content["nobs"], read_missing(content)
    require(type(nobs) is int and nobs > 0, "nobs is too small")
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
        target=read_target(content, outcome),
        learner=learner,
        nobs=nobs,
        design=design,
        scorer=scorer,
        outcome=outcome,
        side=side,
        missing=missing["mode"],
        fills=dict(zip(fills, levels(list(fills.values())), strict=True)),
        dropped=missing["dropped"],
        imputed=missing["imputed"],
        spread=float(numbers(content["outcome_scale"])),
        file=SavedFile(content, profile, _accuracy(content)),
    )


def read_formula(content: Content) -> tuple[Outcome, RightSide]:
    """Resolve the formula under the restricted syntax. This evaluates nothing."""
    formula, lists = parse_formula(content["formula"]), dict(content["lists"])
    names = [*(column["name"] for column in content["columns"]), *content["outcome_columns"]]
    # A column that is only ever subtracted must still be known to be one.
    names += [name for members in lists.values() for name in members]
    leaves = term_leaves(formula.right)
    names += [leaf.name for leaf in leaves if isinstance(leaf, Name) and leaf.name not in lists]
    require(all(isinstance(name, str) for name in names), "a column's name is not text")
    dot = lists.pop(".", [])
    constants = {name: decode(value) for name, value in content["constants"].items()}
    scope, table = (
        Scope(constants | lists, trusted=False),
        Table(dict.fromkeys(names, (0.0,)), "model's"),
    )
    outcome = resolve_outcome(formula.left, [table], scope)
    return outcome, read_right_side(formula.right, [table], scope, dot)


def read_design(content: Content, side: RightSide, *, every_level: bool) -> Design:
    terms, stored = side.terms, content["variables"]
    require(
        [v.label for v in terms.variables] == [v["label"] for v in stored],
        "its variables are not the formula's",
    )
    require(not any(v.summarizes_rows for v in terms.variables), "a term depends on other rows")
    codings = {
        variable: _coding(entry) for variable, entry in zip(terms.variables, stored, strict=True)
    }
    kinds = {column["name"]: column["kind"] for column in content["columns"]}
    require(set(kinds) == set(terms.columns), "its columns are not the formula's")
    require(set(kinds.values()) <= {"numbers", "text", "dates"}, "a column's kind is unknown")
    coded = code_terms(terms, codings, every_level)
    design = Design("historical", coded, codings, _states(content, side), kinds, frozenset(), {})
    require(design.size <= MAX_COLUMNS, "it has too many columns")
    return without_redundant(design, content)


def without_redundant(design: Design, content: Content) -> Design:
    redundant = set(content["redundant"])
    dropped = frozenset(i for i, name in enumerate(design.all_names) if name in redundant)
    return replace(design, dropped=dropped)


def _coding(entry: Content) -> Coding:
    if "levels" in entry:
        known = levels(entry["levels"])
        require(
            0 < len(known) == len(set(known)) and entry["contrast"] in CONTRASTS,
            "a factor is wrong",
        )
        return FactorCoding(known, entry["contrast"])
    size = entry["basis_size"]
    require(size is None or (type(size) is int and size > 0), "a basis size is wrong")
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
            require(needed <= states.get(node.text, {}).keys(), f"{node.text} is not locked")
    return states


def _check_agreement(content: Content, scorer: LinearScorer, design: Design) -> None:
    """The coefficients that a person reads must be those that the program uses."""
    entries, size = content["coefficients"], design.size
    require(
        [entry["name"] for entry in entries] == design.names,
        "its coefficients are not the formula's",
    )
    require(design.constant_columns, "it has no intercept")
    with np.errstate(all="raise", under="ignore"):
        estimates = scorer.estimates
        errors = np.sqrt(np.diag(estimates.fixed))
        stated = numbers([entry["estimate"] for entry in entries], size)
        terms = np.abs(scorer.rule.centres) @ np.abs(stated)  # what cancels in the intercept
        slack = 1e-9 * (np.abs(stated) + terms * (np.arange(size) < design.constant_columns))
        agree = (np.abs(stated - estimates.values) <= slack).all()
        gaps = np.abs(numbers(content["covariance"], size, size) - estimates.fixed)
        require(agree and (gaps <= 1e-6 * np.outer(errors, errors)).all(), "its two forms disagree")


def _spread(entry: Content) -> Spread:
    return Spread(*numbers([entry[key] for key in ("mean", "sd", "low", "high")], 4).tolist())


def _summary(column: Content) -> Spread | Shares:
    if "spread" in column:
        return _spread(column["spread"])
    known, shares = (
        levels([pair[0] for pair in column["shares"]]),
        [p[1] for p in column["shares"]],
    )
    values = numbers(shares, len(known))
    require((values >= 0).all() and values.sum() < 1 + 1e-9, "a level's share is wrong")
    return tuple(zip(known, values.tolist(), strict=True))


def _accuracy(content: Content) -> Accuracy | None:
    if (entry := content["validation"]) is None:
        return None
    table = numbers([[entry[name][key] for key in Inference._fields] for name in FIGURES], 4, 6)
    keys = ("outcome_mean", "outcome_sd", "offset_correlation")
    mean, sd, by_offset = numbers([entry[key] for key in keys], 3).tolist()
    require(
        max(abs(table[0, 0]), abs(by_offset)) < 1 and sd > 0 and type(entry["folds"]) is int,
        "its validation is wrong",
    )
    groups = numbers(entry["groups"], len(entry["groups"]), 4)
    target = TARGETS[content["family"]]
    return Accuracy(target, content["nobs"], entry["folds"], mean, sd, by_offset, table, groups)
