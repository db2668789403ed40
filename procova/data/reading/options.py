"""What a user can settle about a file."""

import codecs
from collections.abc import Collection
from dataclasses import dataclass, field

from procova.errors import (
    DataError,
    OptionError,
    check_choice,
    check_size,
    listed,
    quoted,
    suggestion,
    warn,
)
from procova.files import ColumnNote, PathLike, When


@dataclass(frozen=True)
class Options:
    name: str  # the file's, for warnings
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: int | None = None
    na: tuple[str, ...] | None = None
    day_first: bool | None = None
    labels: bool | PathLike = True
    notes: list[ColumnNote] = field(default_factory=list, compare=False)  # filled while reading

    def __post_init__(self) -> None:
        if not (self.sheet is None or isinstance(self.sheet, str)):
            raise OptionError(f"sheet must be a name, not {quoted(self.sheet)}.")
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.separator is not None:
            check_choice("separator", self.separator, (",", ";", "\t", "|", " "))
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.header is not None:
            check_size("header", self.header, 1, 10_000)
        if not (self.day_first is None or isinstance(self.day_first, bool)):
            raise OptionError(f"day_first must be True or False, not {quoted(self.day_first)}.")

    @property
    def keeps_marks(self) -> bool:
        """na="" says that among labels only a blank, and whatever else `na` has, is missing."""
        return "" in (self.na or ())

    def warn(self, message: str) -> None:
        warn(f"{self.name}: {message}")

    def note(self, column: str, message: str, when: When = "used") -> None:
        self.notes.append(ColumnNote(column, f"{self.name}: {message}", when))

    def choose(self, names: Collection[str], kind: str) -> str:
        """The one of a file's several tables to read. `kind` is such as "sheet"."""
        if self.sheet is not None and self.sheet in names:
            return self.sheet
        if not names:
            raise DataError(f"It has no {kind} with data.")
        if self.sheet is not None:
            raise DataError(
                f"It has no {kind} {quoted(self.sheet)}, only {listed(names, most=30)}."
                f"{suggestion(self.sheet, names)}"
            )
        if len(names) > 1:
            raise DataError(
                f"It has more than one {kind}: {listed(names, most=30)}. Choose with "
                'sheet="<name>".'
            )
        return next(iter(names))


def _check_encoding(encoding: str) -> None:
    try:
        b"a".decode(codecs.lookup(encoding).name, errors="ignore")
    except (LookupError, TypeError, ValueError):
        raise OptionError(
            f'{quoted(encoding)} is not an encoding. Write one like encoding="cp1252".'
        ) from None
