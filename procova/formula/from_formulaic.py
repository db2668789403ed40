"""A formulaic.Formula, as the text that means the same here."""

import re
from typing import Any

from procova.errors import FormulaError


def formulaic_text(formula: Any) -> str:
    sides = [getattr(formula, name, None) for name in ("lhs", "rhs")]
    if not all(type(side).__name__ == "SimpleFormula" for side in sides):
        raise FormulaError(
            "A formulaic Formula needs one outcome and one right-hand side, as in "
            'Formula("Y ~ A + prog(W)").'
        )
    left, right = ([":".join(map(_factor, t.factors)) for t in side or ()] for side in sides)
    if len(left) != 1:
        raise FormulaError(f"The formula has {len(left)} outcomes, and an analysis takes one.")
    terms = [term for term in right if term != "1"] + ["0"] * ("1" not in right)
    return f"{left[0]} ~ {' + '.join(terms) or '1'}"


def _factor(factor: Any) -> str:
    text, method = str(factor.expr), factor.eval_method.value
    if method == "lookup":
        return text if text.isidentifier() else f"`{text}`"
    is_call = re.fullmatch(r"[\w.]+\(.*\)", text, re.DOTALL) and _closes_last(text)
    return text if method == "literal" or is_call else f"I({text})"


def _closes_last(text: str) -> bool:
    """Whether the first bracket closes only at the end, which it does not in f(a) + f(b)."""
    depth = 0
    for character in text[text.index("(") : -1]:
        depth += (character == "(") - (character == ")")
        if not depth:
            return False
    return True
