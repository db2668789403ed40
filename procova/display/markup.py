"""Blocks as HTML, LaTeX and CSV. Users' text stays text in each."""

import csv
import html
import io
import re
import unicodedata
from collections.abc import Sequence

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


def as_html(title: str, blocks: Sequence[Block]) -> str:
    def cell(tag: str, text: str, side: str) -> str:
        return f'<{tag} style="text-align:{side};padding:0.15em 0.6em">{html.escape(text)}</{tag}>'

    def row(cells: Sequence[str], tag: str, side: str) -> str:
        rest = "".join(cell(tag, text, side) for text in cells[1:])
        return f"<tr>{cell('th', cells[0], 'left')}{rest}</tr>"

    table = (
        '<table style="border-collapse:collapse;margin-left:0;font-variant-numeric:tabular-nums">'
    )
    # The classes stop a notebook from reading $...$ in a label as mathematics.
    lines = ['<div class="tex2jax_ignore mathjax_ignore">', f"<h3>{html.escape(title)}</h3>"]
    for block in blocks:
        if isinstance(block, Grid):
            lines += [f"<h4>{html.escape(block.title)}</h4>", table]
            lines.append(
                f'<thead style="border-bottom:1px solid">{row(block.header, "th", "right")}</thead>'
            )
            lines += [
                "<tbody>",
                *(row(cells, "td", "right") for cells in block.rows),
                "</tbody></table>",
            ]
            if block.footnote:
                lines.append(f"<p><small>{html.escape(block.footnote)}</small></p>")
        elif isinstance(block, Facts):
            lines += [table, *(row(item, "td", "left") for item in block.items), "</table>"]
        else:
            notes = (f"<li>{html.escape(note)}</li>" for note in block.items)
            lines += ["<h4>Notes</h4>", "<ul>", *notes, "</ul>"]
    return "\n".join([*lines, "</div>"])


def as_latex(title: str, blocks: Sequence[Block]) -> str:
    """A fragment that needs the booktabs package, as statsmodels' does."""

    def heading(text: str) -> str:
        return rf"\par\medskip\noindent\textbf{{{_latex(text)}}}\par\nopagebreak\smallskip"

    lines = [r"\begingroup\small", rf"\noindent{{\large\textbf{{{_latex(title)}}}}}\par\smallskip"]
    for block in blocks:
        if isinstance(block, Grid):
            long_labels = max(len(cells[0]) for cells in block.rows) > 24
            first = r"p{0.28\linewidth}" if long_labels else "l"
            lines += [
                heading(block.title),
                rf"\noindent\begin{{tabular}}{{@{{}}{first}{'r' * (len(block.header) - 1)}@{{}}}}",
                r"\toprule",
                " & ".join(map(_latex, block.header)) + r" \\",
                r"\midrule",
                *(
                    " & ".join([_latex(cells[0]), *map(_latex_number, cells[1:])]) + r" \\"
                    for cells in block.rows
                ),
                r"\bottomrule",
                r"\end{tabular}\par",
            ]
            if block.footnote:
                lines.append(rf"\smallskip\noindent{{\footnotesize {_latex(block.footnote)}\par}}")
        elif isinstance(block, Facts):
            lines.append(r"\noindent\begin{tabular}{@{}lp{0.78\linewidth}@{}}")
            lines += [
                rf"{_latex(key)} & \raggedright {_latex(text)} \tabularnewline"
                for key, text in block.items
            ]
            lines.append(r"\end{tabular}\par")
        else:
            lines += [heading("Notes"), r"\begin{itemize}"]
            lines += [*(rf"\item {_latex(note)}" for note in block.items), r"\end{itemize}"]
    return "\n".join([*lines, r"\endgroup"])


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


def _inert(cell: str) -> str:
    """A spreadsheet would run a label that starts like a formula."""
    is_number = re.fullmatch(r"-[0-9.,]+(e[-+][0-9]+)?%?", cell)
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) and not is_number else cell
