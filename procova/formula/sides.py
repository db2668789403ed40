"""From a right-hand side as written to its terms, with every name resolved."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from procova.errors import FormulaError, joined, quoted, shorten, warn
from procova.estimation.arrays import Array
from procova.formula.design import Terms
from procova.formula.nodes import Call, Dot, Name, Node
from procova.formula.outcome import read_numbers
from procova.formula.scope import Scope
from procova.formula.table import Table
from procova.formula.terms import Shorthands, expand, term_leaves
from procova.formula.variables import Variable, resolve


@dataclass(frozen=True)
class RightSide:
    terms: Terms
    offsets: tuple[Variable, ...]
    node: Node
    shorthands: Shorthands
    written: Mapping[Node, Variable]  # for each leaf of `node` that is in use, offsets included


def read_right_side(
    node: Node,
    tables: Sequence[Table],
    scope: Scope,
    dot: Sequence[str],
    special: Callable[[Node], Variable | None] = lambda node: None,
) -> RightSide:
    """`dot` is what `.` stands for. `special` may claim a variable, such as prog(...)."""
    shorthands: dict[Node, tuple[str, ...]] = {}
    for leaf in term_leaves(node):
        if isinstance(leaf, Dot):
            shorthands[leaf] = tuple(dot)
            _warn_of_near_names(tables)
        elif isinstance(leaf, Name) and not any(leaf.name in table for table in tables):
            columns = scope.column_list(leaf.name, tables[0])
            if columns is not None:
                shorthands[leaf] = columns
            elif leaf is node and scope.trusted:
                tables[0].require(
                    leaf.name, f' For a list of columns, define {leaf.name} = ["a", "b"].'
                )
            for name in (leaf.name,) if columns is None else columns:
                tables[0].require(name)
    expansion = expand(node, shorthands)
    variables = [special(each) or resolve(each, tables, scope) for each in expansion.variables]
    variables = _with_own_labels(variables)
    terms = tuple(tuple(variables[position] for position in term) for term in expansion.terms)
    offsets = tuple(resolve(_only_argument(each), tables, scope) for each in expansion.offsets)
    written = dict(
        zip(expansion.variables + expansion.offsets, (*variables, *offsets), strict=True)
    )
    return RightSide(
        Terms(expansion.intercept, tuple(variables), terms), offsets, node, shorthands, written
    )


def _warn_of_near_names(tables: Sequence[Table]) -> None:
    """`.` stands for the columns that both frames have, under exactly one name."""

    def key(name: str) -> str:
        return "".join(filter(str.isalnum, name.casefold())) or name

    first, second = tables[0], tables[-1]
    unmatched = {key(name): name for name in first.names if name not in second}
    if pairs := [
        f"{quoted(unmatched[key(name)])} ({first.role}) and {quoted(name)} ({second.role})"
        for name in second.names
        if name not in first and key(name) in unmatched
    ]:
        warn(
            f"'.' leaves out columns that the two data sets spell differently: {joined(pairs)}. "
            "Give each one name in both, or list the covariates."
        )


def _with_own_labels(variables: list[Variable]) -> list[Variable]:
    """Backticks tell a column named Intercept or prog from the coefficient of that name."""
    taken = {"Intercept", *(variable.label for variable in variables if not variable.columns)}
    return [
        replace(each, label=f"`{each.label}`") if each.columns and each.label in taken else each
        for each in variables
    ]


def _only_argument(node: Node) -> Node:
    assert isinstance(node, Call)
    if len(node.arguments) != 1 or node.keywords:
        raise FormulaError(f"{shorten(node.text)} must have exactly one argument.")
    return node.arguments[0]


def total_offset(offsets: Sequence[Variable], table: Table) -> Array | None:
    if not offsets:
        return None
    return np.asarray(np.sum([read_numbers(each, table, "offset") for each in offsets], axis=0))
