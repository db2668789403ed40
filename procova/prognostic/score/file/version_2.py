"""The reader of format version 2. It must go on reading every such file.

To version 1 it adds the named learners, scores by visit, the rule for unseen levels, and a rival to
plan against.
"""

from dataclasses import replace

from procova.formula.visits import MAX_VISITS
from procova.learners.named import NAMED
from procova.prognostic.score.file.checked import numbers, require
from procova.prognostic.score.file.envelope import Content
from procova.prognostic.score.file.parts import (
    read_design,
    read_formula,
    read_linear,
    read_stage,
    read_target,
)
from procova.prognostic.score.file.stacks import read_stack
from procova.prognostic.score.file.version_1 import read_version_1
from procova.prognostic.score.file.visits import join_visits
from procova.prognostic.score.first_stage import FirstStage, HistoricalClusters, Rival
from procova.prognostic.score.scorers import LearnerScorer, Scorer
from procova.prognostic.score.unseen import UNSEEN_MODES


def read_version_2(content: Content) -> FirstStage:
    if "by_visit" not in content:
        return _read_one_score(content)
    require(1 < len(content["by_visit"]) <= MAX_VISITS, "it has too few visits, or too many")
    readers = {1: read_version_1, 2: _read_one_score}
    return join_visits(
        content, [readers[each["format_version"]](each) for each in content["by_visit"]]
    )


def _read_one_score(content: Content) -> FirstStage:
    outcome, side = read_formula(content)
    learner = content["learner"]
    require(learner in ("linear", *NAMED), "its learner is unknown")
    require(content["unseen"] in UNSEEN_MODES, "'unseen' is wrong")
    design = read_design(content, side, every_level=learner != "linear")
    scorer: Scorer
    if learner == "linear":
        scorer = read_linear(content, design)
    else:
        family = read_target(content, outcome).family
        scorer = LearnerScorer(read_stack(content["stack"], learner, family, design.size))
    stage = read_stage(content, outcome, side, design, scorer, learner)
    stage = replace(stage, clusters=_clusters(content.get("clusters"), stage.nobs))
    return replace(stage, unseen=content["unseen"], rival=_rival(content["versus"]))


def _clusters(entry: Content | None, rows: int) -> HistoricalClusters | None:
    if entry is None:
        return None
    column, count = entry["column"], entry["count"]
    require(
        isinstance(column, str) and type(count) is int and 1 < count <= rows, "'clusters' is wrong"
    )
    return HistoricalClusters(column, count)


def _rival(entry: Content | None) -> Rival | None:
    if entry is None:
        return None
    correlation = float(numbers(entry["correlation"]))
    require(isinstance(entry["terms"], str) and abs(correlation) < 1, "'versus' is wrong")
    return Rival(entry["terms"], correlation)
