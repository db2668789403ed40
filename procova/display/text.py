"""Blocks as plain text, never wider than 80 columns."""

import re
import textwrap
from collections.abc import Sequence
from itertools import zip_longest

from procova.display.layout import Block, Facts, Grid, one_line

WIDTH = 80
_GAP = 2
_NARROWEST_LABELS, _ROOMY_LABELS = 14, 32
_NARROWEST_HEADING, _WIDEST_HEADING = 10, 24


def as_text(title: str, blocks: Sequence[Block]) -> str:
    parts = []
    for block in blocks:
        if isinstance(block, Grid):
            parts.append(_grid(block))
        elif isinstance(block, Facts):
            width = max(len(label) for label, _ in block.items) + _GAP
            parts.append(
                [line for key, text in block.items for line in _wrap(text, key.ljust(width))]
            )
        else:
            parts.append(["Notes", *(line for note in block.items for line in _wrap(note, "- "))])
    body = "\n\n".join("\n".join(line.rstrip() for line in part) for part in parts)
    return "\n".join([*_wrap(title), "=" * WIDTH, body])


def _wrap(text: str, lead: str = "", width: int = WIDTH) -> list[str]:
    lines = textwrap.wrap(
        one_line(text),
        width,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
    )
    return lines or [lead]


def _grid(grid: Grid) -> list[str]:
    indent = "  " if grid.is_grouped else ""
    labels = [("" if grid.is_heading(row) else indent) + one_line(row[0]) for row in grid.rows]
    body = []
    for position, heading in enumerate(grid.header[1:], start=1):
        cells = [row[position] for row in grid.rows]
        cells = _on_points(cells) if grid.align_points else cells
        body.append((heading, cells))
    longest = max(len(indent + row[0]) for row in grid.rows if not grid.is_heading(row))
    # Long headings, such as arms' names, take more lines if that makes room for the labels.
    for most in range(_WIDEST_HEADING, _NARROWEST_HEADING - 1, -2):
        columns = [
            (_wrap(heading, width=max(most, _longest_word(heading))), c) for heading, c in body
        ]
        widths = [max(map(len, [*heading, *cells])) + _GAP for heading, cells in columns]
        if min(longest, _ROOMY_LABELS) + sum(widths) <= WIDTH:
            break

    # Columns that do not fit continue in a second panel, as R prints them.
    panels: list[list[int]] = [[]]
    for position, width in enumerate(widths):
        used = min(longest, _NARROWEST_LABELS) + sum(widths[other] for other in panels[-1])
        if panels[-1] and used + width > WIDTH:
            panels.append([])
        panels[-1].append(position)

    lines = [*_wrap(grid.title), "-" * WIDTH]
    for panel in panels:
        needed = sum(widths[position] for position in panel)
        label_width = min(longest, WIDTH - needed)
        padding = min(3, (WIDTH - needed - label_width) // len(panel))
        sizes = [widths[position] + padding for position in panel]
        headings = zip_longest(*(columns[position][0][::-1] for position in panel), fillvalue="")
        lines += [""] * (panel is not panels[0])
        lines += [_line("", label_width, cells, sizes) for cells in list(headings)[::-1]]
        for row, label in enumerate(labels):
            # A long label takes lines of its own, so that it can be read and copied whole.
            if len(label) > label_width:
                lines += _wrap(label)
                label = ""
            line = _line(label, label_width, [columns[p][1][row] for p in panel], sizes)
            if line.strip():
                lines.append(line)
    return lines + (_wrap(grid.footnote) if grid.footnote else [])


def _longest_word(text: str) -> int:
    return min(max(map(len, text.split()), default=0), _WIDEST_HEADING)


def _line(label: str, label_width: int, cells: Sequence[str], sizes: Sequence[int]) -> str:
    return label.ljust(label_width) + "".join(map(str.rjust, cells, sizes))


def _on_points(cells: list[str]) -> list[str]:
    """Pad plain decimals on the right, so that their points line up."""
    if not all(re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", cell) for cell in cells if cell):
        return cells
    tails = [len(cell) - len(cell.partition(".")[0]) for cell in cells]
    return [cell + " " * (max(tails) - tail) for cell, tail in zip(cells, tails, strict=True)]
