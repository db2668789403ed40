"""Read linear hypotheses about coefficients, in the forms that statsmodels accepts."""

import ast
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from procova.errors import OptionError, listed, quoted
from procova.estimation.arrays import Array

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"


def read_hypotheses(hypotheses: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """R and q of Rβ = q, from text such as "A = 0, prog = 1", a matrix R, or a pair (R, q)."""
    values: Any
    try:
        if isinstance(hypotheses, list | tuple) and all(isinstance(h, str) for h in hypotheses):
            hypotheses = ",".join(hypotheses)
        if isinstance(hypotheses, str):
            matrix, values = _from_text(hypotheses, names)
        else:
            is_pair = isinstance(hypotheses, tuple) and len(hypotheses) == 2
            matrix, values = hypotheses if is_pair and np.ndim(hypotheses[0]) else (hypotheses, 0)
        matrix = np.atleast_2d(np.asarray(matrix, dtype=float))
        values = np.broadcast_to(np.ravel(np.asarray(values, dtype=float)), len(matrix))
        valid = matrix.shape[1:] == (len(names),) and matrix.size and matrix.any(axis=1).all()
        if valid and np.isfinite(matrix).all() and np.isfinite(values).all():
            return matrix, values
    except Exception:  # the message below covers every way to fail
        pass
    raise OptionError(
        f"Cannot read the hypothesis {quoted(hypotheses)}. Write linear equations in "
        f'{listed(names, most=12)}, such as "{names[-1]} = 0", or give a matrix with '
        f"{len(names)} columns and no row of zeros."
    )


def _from_text(text: str, names: Sequence[str]) -> tuple[Array, Array]:
    # A name such as A[T.high]:prog holds operators, so each becomes a placeholder.
    positions = {name: index for index, name in enumerate(names)}
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    token = re.compile(rf"(?:`?({choices})`?|({_NUMBER}))(?![\w.])|(==?)|([-+*/(),])|(\S)")

    def rewrite(match: re.Match[str]) -> str:
        name, number, equals, operator, other = match.groups()
        if other:
            raise ValueError(other)
        return (
            f"b{positions[name]}"
            if name
            else repr(float(number))
            if number
            else operator or equals[0] * 2
        )

    tree = ast.parse(" ".join(map(rewrite, token.finditer(text))), mode="eval")
    with np.errstate(all="ignore"):
        rows = np.array(_equations(tree.body, len(names)))
    return rows[:, :-1], 0.0 - rows[:, -1]


def _equations(node: ast.expr, size: int) -> list[Array]:
    """Each as a sum that equals 0. A chain, a = b = c, is one equation for each sign."""
    if isinstance(node, ast.Tuple):
        return [row for part in node.elts for row in _equations(part, size)]
    if isinstance(node, ast.Compare):
        sides = [_linear(side, size) for side in (node.left, *node.comparators)]
        return [left - right for left, right in pairwise(sides)]
    return [_linear(node, size)]


def _linear(node: ast.expr, size: int) -> Array:
    """The weight of each coefficient, and then the constant."""
    match node:
        case ast.Name(id=placeholder):
            return np.eye(1, size + 1, int(placeholder[1:])).ravel()
        case ast.Constant(value=float(number)):
            return np.append(np.zeros(size), number)
        case ast.UnaryOp(op=sign, operand=operand):
            return _linear(operand, size) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(op=ast.Add() | ast.Sub() as sign):
            right = _linear(node.right, size)
            return _linear(node.left, size) + (-right if isinstance(sign, ast.Sub) else right)
        case ast.BinOp(op=ast.Mult() | ast.Div() as operator):
            left, right = _linear(node.left, size), _linear(node.right, size)
            if not right[:-1].any():
                return np.asarray(
                    left / right[-1] if isinstance(operator, ast.Div) else left * right[-1]
                )
            if isinstance(operator, ast.Mult) and not left[:-1].any():
                return np.asarray(left[-1] * right)
    raise ValueError("not linear")
