"""The blocks of a summary, as text that any format can render."""

from collections.abc import Mapping, Sequence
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

    def is_heading(self, row: Sequence[str]) -> bool:
        """A row with nothing but a label heads the rows below it."""
        return not any(row[1:])

    @property
    def is_grouped(self) -> bool:
        return any(map(self.is_heading, self.rows))


def grouped(groups: Mapping[str, list[list[str]]]) -> list[list[str]]:
    """Rows under a heading for each group, unless there is only one."""
    rows = []
    for heading, members in groups.items():
        if len(groups) > 1:
            rows.append([heading, *[""] * (len(members[0]) - 1)])
        rows += members
    return rows


@dataclass(frozen=True)
class Notes:
    items: Sequence[str]


Block = Facts | Grid | Notes


def one_line(text: str) -> str:
    """Line breaks and other control characters in a label would break any layout."""
    return "".join(character if character.isprintable() else " " for character in text)
