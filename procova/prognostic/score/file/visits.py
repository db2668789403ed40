"""Join the scores of a file's visits into one model."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from procova.estimation.arrays import Array, gram
from procova.formula.covariance_term import split_covariance
from procova.formula.syntax import parse_formula
from procova.formula.visits import Visits
from procova.prognostic.score.by_visit import StageByVisit, VisitScorer
from procova.prognostic.score.file.checked import levels, numbers, require
from procova.prognostic.score.file.envelope import Content
from procova.prognostic.score.file.parts import read_missing, without_redundant
from procova.prognostic.score.first_stage import FirstStage
from procova.prognostic.score.scorers import LinearScorer

# The visits have one design, so they must agree on these.
_SHARED = ("formula", "family", "learner", "unseen", "lists", "constants", "variables", "learned")
_MOST_DAYS = 100_000  # from 1970, for a visit that is a date


def join_visits(content: Content, stages: list[FirstStage]) -> StageByVisit:
    last, entries = stages[-1], content["by_visit"]
    require(
        all(each.get(key) == entries[-1].get(key) for each in entries for key in _SHARED)
        and all(stage.design.kinds == last.design.kinds for stage in stages)
        and last.target.name == "gaussian",
        "its visits are not of one model",
    )
    visits, formula = _visits(content["visits"], len(stages)), parse_formula(content["formula"])
    right, term = split_covariance(formula.right)
    plain = parse_formula(last.formula)
    require(
        term is not None
        and term.visit == visits.column
        and formula.left == plain.left
        and parse_formula(f"y ~ {right.text}").right == plain.right,
        "its formula is not that of its visits",
    )
    design = without_redundant(last.design, content)
    columns = tuple(np.isin(design.names, stage.design.names) for stage in stages)
    require(
        [own.sum() for own in columns] == [stage.design.size for stage in stages],
        "its redundant columns are wrong",
    )
    scorer = VisitScorer(tuple(s.scorer for s in stages), columns, _roots(content, stages))
    count, missing = content["participants"], read_missing(content)
    require(type(count) is int and count >= last.nobs, "its count of participants is wrong")
    assert last.file is not None
    shared: dict[str, Any] = {
        each.name: getattr(last, each.name) for each in fields(last) if each.init
    } | {
        "formula": content["formula"],
        "nobs": sum(stage.nobs for stage in stages),
        "design": design,
        "scorer": scorer,
        "outcome": last.outcome.measured(term),
        "missing": missing["mode"],
        "dropped": missing["dropped"],
        "imputed": missing["imputed"],
        "file": replace(last.file, content=content),
    }
    return StageByVisit(**shared, visits=visits, stages=tuple(stages), n_participants=count)


def _visits(entry: Content, count: int) -> Visits:
    known = levels(entry["levels"])
    require(
        len(set(known)) == len(known) == count
        and {type(entry["ordered"]), type(entry["dates"])} == {bool}
        and not (entry["dates"] and (np.abs(numbers(known, count)) > _MOST_DAYS).any()),
        "its visits are wrong",
    )
    return Visits(entry["column"], known, entry["ordered"], entry["dates"])


def _roots(content: Content, stages: list[FirstStage]) -> tuple[Array, ...]:
    """Each visit's rows of the root for all visits together, which must agree with its own."""
    linear = [stage.scorer for stage in stages if isinstance(stage.scorer, LinearScorer)]
    width, roots = sum(len(scorer.root) for scorer in linear), []
    for scorer, entry in zip(linear, content["covariance_roots"], strict=True):
        roots.append(numbers(entry, len(scorer.root), width))
        with np.errstate(all="raise", under="ignore"):
            own, shared = gram(scorer.root.T), gram(roots[-1].T)
            errors = np.sqrt(np.diag(own))
            agree = (np.abs(own - shared) <= 1e-6 * np.outer(errors, errors)).all()
        require(agree, "its two forms disagree")
    return tuple(roots)
