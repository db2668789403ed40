"""The syntax tree of a formula. Nodes are equal when they differ only in how they were typed."""

from collections.abc import Iterator
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Node:
    text: str = field(compare=False)

    @property
    def children(self) -> tuple["Node", ...]:
        return ()

    def walk(self) -> Iterator["Node"]:
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(node.children))


@dataclass(frozen=True)
class Name(Node):
    name: str


@dataclass(frozen=True)
class Dot(Node):
    """`.`: every column not otherwise spoken for."""


@dataclass(frozen=True)
class Literal(Node):
    value: float | str | bool | None


@dataclass(frozen=True)
class Unary(Node):
    operator: str
    operand: Node

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.operand,)


@dataclass(frozen=True)
class Chain(Node):
    """Operators of one precedence, applied from the left. A long sum is wide, not deep."""

    operators: tuple[str, ...]
    operands: tuple[Node, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return self.operands


@dataclass(frozen=True)
class Call(Node):
    function: str
    arguments: tuple[Node, ...]
    keywords: tuple[tuple[str, Node], ...] = ()

    @property
    def children(self) -> tuple[Node, ...]:
        return self.arguments + tuple(value for _, value in self.keywords)


@dataclass(frozen=True)
class Column(Node):
    """A name, once it is known to be a column."""

    name: str


@dataclass(frozen=True)
class Captured(Node):
    """A name, once it is known to be a value of the caller's."""

    name: str


@dataclass(frozen=True)
class PythonCall(Call):
    """A call, once it is known to run the caller's code."""


def is_call(node: Node, function: str) -> bool:
    return type(node) is Call and node.function == function
