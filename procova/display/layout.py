"""The blocks of a summary, as text that any format can render."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Facts:
    """Labelled lines of prose."""

    items: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Grid:
    """A table whose first column holds labels, and the rest numbers."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    footnote: str = ""
    align_points: bool = True


@dataclass(frozen=True)
class Notes:
    items: Sequence[str]


Block = Facts | Grid | Notes


def one_line(text: str) -> str:
    """Line breaks and other control characters in a label would break any layout."""
    return "".join(character if character.isprintable() else " " for character in text)
