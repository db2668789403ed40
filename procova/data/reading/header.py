"""Find the row of column names, below any title."""

import re
from collections.abc import Sequence

from procova.data.reading.missing_marks import IN_NUMBERS
from procova.data.reading.options import Options
from procova.errors import DataError, listed

SAMPLE_ROWS, JUDGED_COLUMNS = 200, 500
_NUMBERLIKE = re.compile(r"[-+\u2212]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?")

Row = Sequence[str]


def is_blank(cells: Row) -> bool:
    return not "".join(cells).strip()


def is_number(cell: str) -> bool:
    return bool(_NUMBERLIKE.fullmatch(cell.strip()))


def is_word(cell: str) -> bool:
    return not is_number(cell) and cell.strip().casefold() not in IN_NUMBERS


def numeric_columns(rows: Sequence[Row]) -> set[int]:
    """Those with more numbers than words, in the later half of the rows."""
    balance = [0] * max(map(len, rows), default=0)
    for row in rows[len(rows) // 2 :][-30:]:
        for position, cell in enumerate(row):
            balance[position] += is_number(cell) - is_word(cell)
    return {position for position, excess in enumerate(balance) if excess > 0}


def shape(cell: str) -> str | None:
    """What numbered labels, such as P7 and P12, or dates have in common."""
    found, count = re.subn(r"\d+", "0", cell.strip())
    return found if count and not is_number(cell) else None


def fitting_cells(row: Row, others: Sequence[Row], numeric: set[int]) -> int:
    """How many of its cells are like a patient's: a number, a known label or a similar one."""

    def fits(place: int, cell: str) -> bool:
        if place in numeric or not is_word(cell):
            return is_number(cell)
        known = {other[place].strip() for other in others if place < len(other)}
        return cell.strip() in known or shape(cell) in set(map(shape, known)) - {None}

    return sum(fits(place, cell) for place, cell in enumerate(row))


def find_header(rows: Sequence[Row], lines: Sequence[int], options: Options) -> int:
    """The header's position in `rows`, which start on `lines`."""
    filled = [position for position, row in enumerate(rows) if not is_blank(row)]
    rows = [row[:JUDGED_COLUMNS] for row in rows]
    if not filled:
        raise DataError("It is empty. The export may have failed.")
    if options.header is not None:
        for position in filled:
            if lines[position] == options.header:
                return position
        raise DataError(f"No row starts on line {options.header:,}, so it cannot be the header.")

    numeric = numeric_columns([rows[position] for position in filled])
    sizes = {p: sum(map(bool, map(str.strip, rows[p]))) for p in filled}
    widest = max(sizes.values())

    def among_numbers(position: int) -> list[str]:
        row = rows[position]
        return [row[column].strip() for column in numeric if column < len(row)]

    def is_data(position: int) -> bool:
        numbers = sum(map(is_number, among_numbers(position)))
        return 2 * numbers > len(numeric) and 3 * sizes[position] > 2 * widest

    def merit(position: int) -> tuple[int, int, int]:
        """Names above numbers; then distinct names; then, as after a title, an empty line above."""
        distinct = {cell.strip() for cell in rows[position][1:] if cell.strip()}
        words = set(filter(is_word, among_numbers(position)))
        return len(words), len(distinct), position > 0 and position - 1 not in sizes

    # Row names have no heading.
    named = {p: sizes[p] + (rows[p][0].strip() == "") for p in filled}

    def recurs(position: int) -> bool:
        """Whether it has a label, such as an arm, that a later row has in the same column."""
        labels = {(column, c) for column, c in enumerate(rows[position]) if is_word(c)}
        return any(not labels.isdisjoint(enumerate(row)) for row in rows[position + 1 :][:30])

    if not numeric:
        return next(p for p in filled if named[p] >= widest)
    first_data = next(filter(is_data, filled), filled[-1])
    above = [p for p in filled if p < first_data and 2 * named[p] > sizes[first_data]]
    if above:
        possible = [p for p in above if not recurs(p)] or above[:1]
        # A patient with words for missing numbers still has an identifier, or an arm's number.
        fitting = {p: fitting_cells(rows[p], rows[first_data:][:30], numeric) for p in possible}
        full = [p for p in possible if named[p] >= sizes[first_data] and not fitting[p]]
        chosen = max([p for p in possible if not (full and p > full[0] and fitting[p])], key=merit)
        if full and full[0] < chosen:
            options.warn(
                f"Line {lines[chosen]:,} was taken for the header, but line {lines[full[0]]:,} "
                f"could be it too ({listed(rows[full[0]], most=4)}). Settle it with "
                f"header={lines[chosen]} or header={lines[full[0]]}."
            )
        return _checked(chosen, rows, lines, options)
    # Names may be numbers, such as years, or arms' codes above fractions.
    candidates = [p for p in filled if p <= first_data]
    chosen = max(candidates, key=lambda p: (merit(p)[0] > 0 and sizes[p] > 1, sizes[p]))
    cells = among_numbers(chosen)
    years = all(re.fullmatch(r"(19|20)\d\d", cell) for cell in cells)
    below = [cell for p in filled if p > chosen for cell in among_numbers(p)]
    fractions = sum(bool(re.search(r"[.,]\d*[1-9]", cell)) for cell in below)
    codes = len(set(cells)) == len(cells) and all(map(str.isdigit, cells)) and len(cells) > 1
    if not (years or (codes and fractions > 0.8 * len(below)) or any(map(is_word, cells))):
        raise DataError(
            f"Its first full row, on line {lines[chosen]:,}, holds data and not column names: "
            f"{listed(rows[chosen], most=4)}. Add a header, or name its line with header=<line>."
        )
    return _checked(chosen, rows, lines, options)


def _checked(header: int, rows: Sequence[Row], lines: Sequence[int], options: Options) -> int:
    """Warn if the header has both a number and a label such as the rows below it have."""
    row, below = rows[header], rows[header + 1 :][:30]
    if any(map(is_number, row)) and fitting_cells(row, below, set()) > sum(map(is_number, row)):
        options.warn(
            f"Line {lines[header]:,} was taken for the header, but looks like data "
            f"({listed(row, most=4)}). Add a header, or confirm it with header={lines[header]}."
        )
    return header
