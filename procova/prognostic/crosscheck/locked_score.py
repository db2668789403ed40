"""The R statements that read a score from its model file, for R to compute it itself."""

import json
from dataclasses import replace

from procova.errors import NotAvailableError, silenced_warnings
from procova.formula.nodes import Call, Chain, Literal, Node, Unary
from procova.prognostic.score.by_visit import StageByVisit
from procova.prognostic.score.file.envelope import Content
from procova.prognostic.score.file.rule import rule_of
from procova.prognostic.score.first_stage import FirstStage
from procova.prognostic.score.unseen import Averaging
from procova.prognostic.trial.analysis_set import AnalysisSet
from procova.r.formula import Translator
from procova.r.text import Names, r_value

_LINE = 2000


def can_refit(stage: FirstStage, people: AnalysisSet) -> bool:
    """Whether R's own fit could score these people. It cannot average over a new level."""
    if not (stage.scorer.is_regression and stage.source):
        return False
    if stage.unseen == "error":
        return True
    with silenced_warnings():
        found = Averaging.of(stage.design, replace(people.source, fills=stage.fills).rows())
    return all((factor.codes >= 0).all() for factor in found.factors.values())


def rule_if_any(stage: FirstStage) -> Content | None:
    """None for a score that only Python can compute."""
    try:
        return rule_of(stage)
    except NotAvailableError:
        return None


def file_statement(rule: Content) -> str:
    # Escaped twice, the text is ASCII with no escape that R reads differently from JSON.
    text = json.dumps(rule, separators=(",", ":"))
    lines = [json.dumps(text[start : start + _LINE]) for start in range(0, len(text), _LINE)]
    return "model_file <- read_model_file(c(\n  " + ",\n  ".join(lines) + "\n))"


def locked_call(stage: FirstStage, rule: Content, names: Names) -> str:
    """Only the formula is put into R's spelling. Every number and level is read from the file."""
    if not isinstance(stage, StageByVisit):
        return _one_score(stage, rule, names, "model_file")
    each = [
        _one_score(own, entry, names, f"model_file$by_visit[[{k}]]")
        for k, (own, entry) in enumerate(zip(stage.stages, rule["by_visit"], strict=True), 1)
    ]
    visit = r_value(names(stage.visits.column))
    return f"locked_by_visit(model_file, {visit}, list({', '.join(each)}))"


def _one_score(stage: FirstStage, rule: Content, names: Names, file: str) -> str:
    def no_python(*_: object) -> str:
        raise AssertionError("A model file holds no Python code.")

    translator = Translator(names, no_python)
    positions = {text: k for k, (text, state) in enumerate(rule["learned"].items(), 1) if state}
    expressions = [
        translator.variable(replace(variable, expression=_marked(variable.expression, positions)))
        for variable in stage.variables
    ]
    numbered = {variable: f"v{k}" for k, variable in enumerate(stage.variables, 1)}
    terms = translator.right_side(stage.side, numbered | dict.fromkeys(stage.offsets, "known"))
    columns = [names(name) for name in stage.design.kinds]
    redundant = [index + 1 for index in sorted(stage.design.dropped)]
    return (
        f"locked_reference(\n  {file}, ~ {terms},\n  expression({', '.join(expressions)}),\n"
        f"  columns = {r_value(columns)}, redundant = {r_value(redundant)}\n)"
    )


def _marked(node: Node, positions: dict[str, int]) -> Node:
    """With learned(call, k) around each call whose knots, centres or levels are the file's k-th."""
    match node:
        case Unary():
            return replace(node, operand=_marked(node.operand, positions))
        case Chain():
            return replace(node, operands=tuple(_marked(n, positions) for n in node.operands))
        case Call():
            call = replace(
                node,
                arguments=tuple(_marked(each, positions) for each in node.arguments),
                keywords=tuple((key, _marked(each, positions)) for key, each in node.keywords),
            )
            if node.text in positions:
                return Call(node.text, "learned", (call, Literal("", positions[node.text])))
            return call
    return node
