"""Read linear hypotheses about coefficients, in the forms that statsmodels accepts."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from formulaic.utils.constraints import LinearConstraints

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
    except Exception:  # formulaic raises many kinds; the message below covers them all.
        pass
    raise OptionError(
        f"Cannot read the hypothesis {quoted(hypotheses)}. Write linear equations in "
        f'{listed(names, most=12)}, such as "{names[-1]} = 0", or give a matrix with '
        f"{len(names)} columns and no row of zeros."
    )


def _from_text(text: str, names: Sequence[str]) -> tuple[Array, Array]:
    # formulaic would read the brackets and colons in A[T.high]:prog as operators, and cannot
    # read 1e-3, so names become placeholders and numbers are written out.
    placeholders = {name: f"coefficient_{index}" for index, name in enumerate(names)}
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))

    def rewrite(match: re.Match[str]) -> str:
        return (
            placeholders[match[1]]
            if match[1]
            else np.format_float_positional(float(match[0]), trim="-")
        )

    plain = re.sub(rf"(?<![\w.])(?:`?({choices})`?|{_NUMBER})(?![\w.])", rewrite, text)
    # Its parser also needs a leading minus to have a left side.
    plain = re.sub(r"(^|[=,(])\s*-", r"\1 0 -", plain)
    constraints = LinearConstraints.from_spec(plain, list(placeholders.values()))
    return constraints.constraint_matrix, constraints.constraint_values
