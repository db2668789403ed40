"""A formula in R's own spelling. Its structure is kept, so that R expands the terms itself."""

from collections.abc import Callable, Mapping

from procova.formula.functions import CONTRASTS
from procova.formula.nodes import (
    Call,
    Captured,
    Chain,
    Column,
    Literal,
    Name,
    Node,
    PythonCall,
    Unary,
    is_call,
)
from procova.formula.outcome import Outcome
from procova.formula.sides import RightSide
from procova.formula.syntax import PRECEDENCE
from procova.formula.terms import term_leaves
from procova.formula.variables import Variable
from procova.r.text import Names, r_value

PythonTerm = Callable[[Variable, PythonCall], str]
"""Runs a call to the caller's own code, which R cannot, and says how R may refer to its value."""

_R_CONTRASTS = {
    "sum": "contr.sum",
    "helmert": "contr.helmert",
    "poly": "contr.poly",
    "diff": "successive_differences",
}
_R_KEYWORDS = {"boundary.knots": "Boundary.knots", "include.intercept": "intercept"}
_PARAMETERS = {
    "C": ("x", "contrast", "levels"),
    "relevel": ("x", "ref"),
    "standardize": ("x", "center", "rescale", "ddof"),
    "factor": ("x", "levels", "labels", "ordered"),
}


class Translator:
    def __init__(self, names: Names, python_term: PythonTerm) -> None:
        self.names, self.python_term = names, python_term

    def outcome(self, outcome: Outcome) -> str:
        parts = ", ".join(map(self.variable, outcome.variables))
        if outcome.zero_is_event:
            time, censoring = map(self.variable, outcome.variables)
            return f"Surv({time}, ({censoring}) == 0)"
        return f"Surv({parts})" if outcome.is_survival else parts

    def right_side(self, side: RightSide, special: Mapping[Variable, str]) -> str:
        """`special` has the text for variables that are not computed from columns."""

        def leaf(node: Node) -> str:
            variable = side.written.get(node)
            if variable is None:  # only ever subtracted, so R will not evaluate it
                return self.names(node.name if isinstance(node, Name) else node.text)
            text = special.get(variable) or self.variable(variable)
            if is_call(node, "offset"):
                return f"offset({text})"
            return text

        def terms(node: Node) -> str:
            if node in side.shorthands:
                members = [leaf(Name(column, column)) for column in side.shorthands[node]]
                total = " + ".join(members) or "NULL"
                return total if node is side.node else f"({total})"
            if isinstance(node, Literal):
                return r_value(node.value)
            if term_leaves(node) == [node]:
                return leaf(node)
            return _operation(node, terms)

        return terms(side.node)

    def variable(self, variable: Variable) -> str:
        def text(node: Node) -> str:
            match node:
                case Column():
                    return self.names(node.name)
                case Literal():
                    return r_value(node.value)
                case Captured():
                    return _signed(r_value(variable.captures[node.name]))
                case PythonCall():
                    return _signed(self.python_term(variable, node))
                case Call():
                    return _call(node, text)
            return _operation(node, text)

        return text(variable.expression)


def _signed(text: str) -> str:
    return f"({text})" if text.startswith("-") else text


def _operation(node: Node, text: Callable[[Node], str]) -> str:
    if isinstance(node, Unary):
        inner = text(node.operand)
        return node.operator + (f"({inner})" if isinstance(node.operand, Chain | Unary) else inner)
    assert isinstance(node, Chain)
    level = PRECEDENCE[node.operators[0]]

    def operand(part: Node) -> str:
        looser = isinstance(part, Chain) and PRECEDENCE[part.operators[0]] <= level
        return f"({text(part)})" if looser or isinstance(part, Unary) else text(part)

    gap = "" if node.operators[0] in (":", "^") else " "
    rest = zip(node.operators, node.operands[1:], strict=True)
    return operand(node.operands[0]) + "".join(
        f"{gap}{op}{gap}{operand(part)}" for op, part in rest
    )


def _call(node: Call, text: Callable[[Node], str]) -> str:
    name = node.function.removeprefix("np.")
    keywords = {key.lower().replace("_", "."): value for key, value in node.keywords}
    given = dict(zip(_PARAMETERS.get(name, ()), node.arguments, strict=False)) | keywords

    def argument(key: str, default: str) -> str:
        return text(given[key]) if key in given else default

    if name in ("C", "relevel"):
        return _recoding(given, text)
    if name == "standardize":
        x, centre = text(given["x"]), argument("center", "TRUE")
        spread = argument("rescale", "TRUE")
        if spread == "TRUE":
            squares = f"sum(scale({x}, {centre}, FALSE)^2, na.rm = TRUE)"
            spread = f"sqrt({squares} / (sum(!is.na({x})) - {argument('ddof', '0')}))"
        return f"scale({x}, center = {centre}, scale = {spread})"
    parts = [text(part) for part in node.arguments]
    parts += [f"{_R_KEYWORDS.get(key, key)} = {text(value)}" for key, value in keywords.items()]
    if name == "droplevels":
        name = "factor"
    if name == "center":
        return f"scale({parts[0]}, scale = FALSE)"
    if name == "factor" and "ordered" in given:
        parts = [f"{key} = {text(value)}" for key, value in given.items()]
    written = f"{name}({', '.join(parts)})"
    if name == "ordered" or (name == "factor" and argument("ordered", "") == "TRUE"):
        return f"C(factor({written}), contr.poly)"
    return written


def _recoding(given: Mapping[str, Node], text: Callable[[Node], str]) -> str:
    """C() and relevel(), which in R need a factor, and have no Treatment()."""
    source = given["x"]
    plain = is_call(source, "factor") and len(source.children) == 1
    x = text(source.children[0] if plain else source)
    if "levels" in given:
        x = f"factor({x}, levels = {text(given['levels'])})"
    factor, contrast, reference = (
        f"factor({x}, ordered = FALSE)",
        given.get("contrast"),
        given.get("ref"),
    )
    if isinstance(contrast, Call) and contrast.function in CONTRASTS:
        scheme = CONTRASTS[contrast.function]().name
        if scheme != "treatment":
            return f"C({factor}, {_R_CONTRASTS[scheme]})"
        reference = next(iter(contrast.children), None)
    if reference is None:
        return factor
    level = text(reference)
    level = level if level.startswith('"') else f"as.character({level})"
    return f"relevel({factor}, {level})"
