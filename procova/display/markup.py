"""Blocks as HTML, LaTeX and CSV. Users' text stays text in each."""

import csv
import html
import io
import re
import unicodedata
from collections.abc import Sequence

import pandas as pd

from procova.display.layout import Block, Facts, Grid, one_line

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    # After a row's \\, LaTeX would take [ and * as its options.
    **{character: "{" + character + "}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    "-": "-{}",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "\N{MINUS SIGN}": "$-$",
}
_TABLE = '<table style="border-collapse:collapse;margin-left:0;font-variant-numeric:tabular-nums">'
_LEFT, _RIGHT = "text-align:left", "text-align:right"


def as_html(title: str, blocks: Sequence[Block]) -> str:
    # The classes stop a notebook from reading $...$ in a label as mathematics.
    lines = ['<div class="tex2jax_ignore mathjax_ignore">', f"<h3>{html.escape(title)}</h3>"]
    return "\n".join([*lines, *map(block_html, blocks), "</div>"])


def block_html(block: Block) -> str:
    if isinstance(block, Grid):
        lines = _html_grid(block)
    elif isinstance(block, Facts):
        lines = [_TABLE, *(_html_row(item, "td", _LEFT) for item in block.items), "</table>"]
    else:
        notes = (f"<li>{html.escape(note)}</li>" for note in block.items)
        lines = ["<h4>Notes</h4>", "<ul>", *notes, "</ul>"]
    return "\n".join(lines)


def _html_grid(grid: Grid) -> list[str]:
    header = _html_row(grid.header, "th", _RIGHT)
    lines = [f"<h4>{html.escape(grid.title)}</h4>", _TABLE]
    lines += [f'<thead style="border-bottom:1px solid">{header}</thead>', "<tbody>"]
    member = f"{_LEFT};font-weight:normal" + (";padding-left:1.6em" if grid.is_grouped else "")
    for row in grid.rows:
        label_style = _LEFT if grid.is_heading(row) else member
        lines.append(_html_row(row, "td", f"{_RIGHT};white-space:nowrap", label_style))
    lines.append("</tbody></table>")
    if grid.footnote:
        lines.append(f"<p><small>{html.escape(grid.footnote)}</small></p>")
    return lines


def _html_row(cells: Sequence[str], tag: str, style: str, label_style: str = _LEFT) -> str:
    def cell(text: str, tag: str, style: str) -> str:
        return f'<{tag} style="padding:0.15em 0.6em;{style}">{html.escape(text)}</{tag}>'

    rest = "".join(cell(text, tag, style) for text in cells[1:])
    return f"<tr>{cell(cells[0], 'th', label_style)}{rest}</tr>"


def as_latex(title: str, blocks: Sequence[Block]) -> str:
    """A fragment that needs the booktabs package, as statsmodels' does."""
    lines = [
        r"\begingroup\small\setlength{\tabcolsep}{4pt}",
        rf"\noindent{{\large\textbf{{{_latex(title)}}}}}\par\smallskip",
    ]
    for block in blocks:
        if isinstance(block, Grid):
            lines += _latex_grid(block)
        elif isinstance(block, Facts):
            lines.append(r"\noindent\begin{tabular}{@{}lp{0.78\linewidth}@{}}")
            for key, text in block.items:
                lines.append(rf"{_latex(key)} & \raggedright {_latex(text)} \tabularnewline")
            lines.append(r"\end{tabular}\par")
        else:
            lines += [_latex_heading("Notes"), r"\begin{itemize}"]
            lines += [*(rf"\item {_latex(note)}" for note in block.items), r"\end{itemize}"]
    return "\n".join([*lines, r"\endgroup"])


def _latex_heading(text: str) -> str:
    return rf"\par\medskip\noindent\textbf{{{_latex(text)}}}\par\nopagebreak\smallskip"


def _latex_grid(grid: Grid) -> list[str]:
    def wrapped(text: str, width: float, side: str) -> str:
        """A long label gets a box, so that it cannot push the table off the page."""
        if len(text) <= 70 * width:
            return _latex(text)
        return rf"\parbox[b]{{{width:.2f}\linewidth}}{{\ragged{side}\strut {_latex(text)}\strut}}"

    count = len(grid.header) - 1
    header = ["", *(wrapped(text, max(0.6 / count, 0.12), "left") for text in grid.header[1:])]
    lines = [
        _latex_heading(grid.title),
        rf"\noindent\begin{{tabular}}{{@{{}}l{'r' * count}@{{}}}}",
        r"\toprule",
        " & ".join(header) + r" \\",
        r"\midrule",
    ]
    for row in grid.rows:
        indent = r"\quad " if grid.is_grouped and not grid.is_heading(row) else ""
        cells = [indent + wrapped(row[0], 0.32, "right"), *map(_latex_number, row[1:])]
        lines.append(" & ".join(cells) + r" \\")
    lines += [r"\bottomrule", r"\end{tabular}\par"]
    if grid.footnote:
        lines.append(rf"\smallskip\noindent{{\footnotesize {_latex(grid.footnote)}\par}}")
    return lines


def _latex(text: str) -> str:
    return "".join(_LATEX.get(c) or _greek(c) for c in unicodedata.normalize("NFC", one_line(text)))


def _greek(character: str) -> str:
    """pdfLaTeX has no Greek in text, and doses and biomarkers often do."""
    match = re.fullmatch(r"GREEK SMALL LETTER ([A-Z]+)", unicodedata.name(character, ""))
    name = match[1].lower().replace("lamda", "lambda") if match else ""
    return f"$\\{name}$" if name and name != "omicron" else character


def _latex_number(text: str) -> str:
    return _latex(text).replace("-{}", "$-$")


def as_csv(title: str, blocks: Sequence[Block]) -> str:
    rows: list[Sequence[str]] = [[title]]
    for block in blocks:
        if isinstance(block, Grid):
            rows += [[], [block.title], block.header, *block.rows]
            rows += [[block.footnote]] * bool(block.footnote)
        elif isinstance(block, Facts):
            rows += block.items
        else:
            rows += [[], ["Notes"], *([note] for note in block.items)]
    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return output.getvalue()


def frame_csv(frame: pd.DataFrame) -> str:
    """A table at full precision, without its index."""
    return frame.map(lambda cell: _inert(cell) if isinstance(cell, str) else cell).to_csv(
        index=False
    )


def _inert(cell: str) -> str:
    """A spreadsheet would run a label that starts like a formula."""
    is_number = re.fullmatch(r"-[0-9.,]+(e[-+][0-9]+)?%?", cell)
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) and not is_number else cell
