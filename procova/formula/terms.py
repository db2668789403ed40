"""Expand a right-hand side into terms, in R's order, with formulaic's algebra of terms.

formulaic's operators are applied one at a time rather than through its parser. That lets the
size be checked before each product, and keeps R's reading of `^`, `%in%` and the intercept.
"""

import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import NoReturn

from formulaic.parser import DefaultOperatorResolver
from formulaic.parser.types import Factor, OrderedSet, Term

from procova.errors import FormulaError, shorten, warn
from procova.formula.limits import MAX_COLUMNS
from procova.formula.nodes import Chain, Dot, Literal, Name, Node, Unary, is_call

_OPERATORS = {op.symbol: op for op in DefaultOperatorResolver().operators if op.arity == 2}
# Products of terms that one formula may ask for, counting those that turn out to be repeats.
_MAX_PRODUCTS = 40 * MAX_COLUMNS

_TermSet = dict[Term, None]
Shorthands = Mapping[Node, tuple[str, ...]]


@dataclass(frozen=True)
class Expansion:
    intercept: bool
    variables: tuple[Node, ...]  # in the order written
    terms: tuple[tuple[int, ...], ...]  # positions in `variables`; main effects first
    offsets: tuple[Node, ...]
    cautions: tuple[str, ...]


def expand(node: Node, shorthands: Shorthands) -> Expansion:
    """`shorthands` gives the columns that `.`, and each name of a list, stand for."""
    expansion = _expand(node, node.text, tuple(shorthands.items()))
    for caution in expansion.cautions:
        warn(caution)
    return expansion


@lru_cache(maxsize=256)
def _expand(
    node: Node, spelling: str, shorthands: tuple[tuple[Node, tuple[str, ...]], ...]
) -> Expansion:
    """`spelling` is in the cache's key because terms are labelled as they were typed."""
    expander = _Expander(dict(shorthands))
    expanded = [sorted(int(f.expr) for f in term.factors) for term in expander.terms(node)]
    nodes = list(expander.positions)
    offsets, terms = [], []
    for term in sorted(expanded, key=len):
        if not any(is_call(nodes[position], "offset") for position in term):
            terms.append(term)
        elif len(term) == 1:
            offsets.append(nodes[term[0]])
        else:
            raise FormulaError("An offset cannot be in an interaction. Add it alone, with +.")
    used = {old: new for new, old in enumerate(sorted({p for term in terms for p in term}))}
    return Expansion(
        intercept=expander.intercept,
        variables=tuple(nodes[position] for position in used),
        terms=tuple(tuple(used[position] for position in term) for term in terms),
        offsets=tuple(offsets),
        cautions=tuple(expander.cautions),
    )


def term_leaves(node: Node) -> list[Node]:
    """The variables of a right-hand side as written, before any expansion."""
    if isinstance(node, Unary) and node.operator != "!":
        return term_leaves(node.operand)
    if isinstance(node, Chain) and _joins_terms(node):
        return [leaf for operand in node.operands for leaf in term_leaves(operand)]
    return [] if isinstance(node, Literal) else [node]


def as_summand(node: Node) -> str:
    """The node's text, in brackets if it would otherwise mix with a + beside it."""
    is_tight = isinstance(node, Chain) and node.operators[0] in ("*", "/", ":", "^", "%in%")
    return f"({node.text})" if isinstance(node, Chain | Unary) and not is_tight else node.text


def _joins_terms(node: Chain) -> bool:
    return node.operators[0] in ("+", "-", "*", "/", ":", "^", "%in%")


def _too_many(node: Node) -> NoReturn:
    raise FormulaError(
        f"{shorten(node.text)} expands to too many terms: a design may have at most "
        f"{MAX_COLUMNS:,} columns. Use fewer variables, or interactions of lower order."
    )


class _Expander:
    def __init__(self, shorthands: Shorthands) -> None:
        self.shorthands = shorthands
        self.positions: dict[Node, int] = {}
        self.intercept = True
        self.cautions: list[str] = []
        self.products = 0

    def terms(self, node: Node, adding: bool = True) -> _TermSet:
        match node:
            case Literal(value=0 | 1 as value):
                self.intercept = bool(value) == adding
                return {}
            case Literal():
                raise FormulaError(
                    f"{shorten(node.text)} cannot be a term. Put arithmetic inside I(...), and "
                    "an unusual column name in `backticks`."
                )
            case Unary(operator="+"):
                return self.terms(node.operand, adding)
            case Unary(operator="-"):
                self.terms(node.operand, not adding)
                return {}
            case Chain(operators=("|", *_)):
                raise FormulaError(
                    f"'|' in {shorten(node.text)} is not supported: there are no random effects. "
                    "For repeated measures write us(visit | id). Otherwise add the grouping "
                    "column as a factor, or write I(a | b) for a logical 'or'."
                )
            case Chain(operators=("+" | "-", *_)):
                return self.sum(node, adding)
            case Chain(operators=("^",)):
                return self.power(node, adding)
            case Chain() if _joins_terms(node):
                return self.product(node, adding)
        if not adding and is_call(node, "offset"):
            raise FormulaError(f"{node.text} cannot be subtracted. Put the sign inside offset().")
        leaves = [node]
        if isinstance(node, Dot | Name) and node in self.shorthands:
            leaves = [Name(column, column) for column in self.shorthands[node]]
            if len(leaves) > MAX_COLUMNS:
                _too_many(node)
        positions = [self.positions.setdefault(leaf, len(self.positions)) for leaf in leaves]
        return {Term([Factor(str(position))]): None for position in positions}

    def sum(self, node: Chain, adding: bool) -> _TermSet:
        result: _TermSet = {}
        for symbol, operand in zip(("+", *node.operators), node.operands, strict=True):
            terms = self.terms(operand, adding == (symbol == "+"))
            self.spend(len(terms), node)
            if symbol == "+":
                result |= terms
            else:
                for term in terms:
                    result.pop(term, None)
            if len(result) > MAX_COLUMNS:
                _too_many(node)
        return result

    def product(self, node: Chain, adding: bool) -> _TermSet:
        result = self.factors(node.operands[0], node, adding)
        for symbol, operand in zip(node.operators, node.operands[1:], strict=True):
            other = self.factors(operand, node, adding)
            if symbol == "%in%":
                symbol, other = ":", {reduce(operator.mul, other): None}
            result = self.apply(symbol, result, other, node)
        return result

    def power(self, node: Chain, adding: bool) -> _TermSet:
        base, exponent = node.operands
        order = exponent.value if isinstance(exponent, Literal) else None
        if not (isinstance(order, int | float) and order >= 1 and float(order).is_integer()):
            raise FormulaError(
                f"In {shorten(node.text)}, ^ gives interactions up to an order, which must be a "
                f"whole number from 1. For a power, write I({shorten(node.text)})."
            )
        result = terms = self.factors(base, node, adding)
        if len(terms) == 1 and order > 1:
            self.cautions.append(
                f"As in R, {node.text} is just {base.text}. For a power, write I({node.text})."
            )
        order = min(int(order), len(terms))
        mains = sum(len(term.factors) == 1 for term in terms)
        if sum(math.comb(mains, size) for size in range(1, min(order, 13) + 1)) > MAX_COLUMNS:
            _too_many(node)
        newest = terms
        for _ in range(order - 1):
            crossed = self.apply(":", terms, newest, node)
            newest = {term: None for term in crossed if term not in result}
            result = result | newest
        return result

    def factors(self, operand: Node, node: Chain, adding: bool) -> _TermSet:
        terms = self.terms(operand, adding)
        if not terms:
            raise FormulaError(
                f"In {shorten(node.text)}, {shorten(operand.text)} has no variable to interact "
                "with. Put arithmetic inside I(...)."
            )
        return terms

    def apply(self, symbol: str, left: _TermSet, right: _TermSet, node: Node) -> _TermSet:
        if symbol not in _OPERATORS:
            raise FormulaError(f"Put the arithmetic in {shorten(node.text)} inside I(...).")
        # A product costs more as its terms lengthen.
        longest = max((len(term.factors) for term in (*left, *right)), default=0)
        self.spend(len(left) * len(right) * (1 + longest // 8), node)
        result = dict.fromkeys(_OPERATORS[symbol].to_terms(OrderedSet(left), OrderedSet(right)))
        if len(result) > MAX_COLUMNS:
            _too_many(node)
        return result

    def spend(self, products: int, node: Node) -> None:
        self.products += products
        if self.products > _MAX_PRODUCTS:
            _too_many(node)
