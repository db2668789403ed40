"""Paths as users give them, and writing a file without ever leaving half of one."""

import os
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from procova.errors import DataError, OptionError, quoted

PathLike = str | os.PathLike[str]
_READ_ONLY = "It is read-only. Name another file, or make it writable"


@dataclass(frozen=True)
class Origin:
    """The file that a table was read from."""

    path: Path
    sha256: str
    options: Mapping[str, Any]  # of read_table
    warnings: tuple[str, ...]


When = Literal["used", "slope", "levels", "refused", "absent"]
SLOPE_NOTES = "procova_notes"  # the key of `attrs` under which a frame keeps those for "slope"


@dataclass(frozen=True)
class ColumnNote:
    """What a reader found in one column, kept until it matters.

    It is a warning when the column is "used" at all, or is a term with a "slope" or with "levels";
    an error if it is "refused" as a term; or advice when it is asked for and "absent".
    """

    column: str
    message: str
    when: When = "used"


@dataclass(frozen=True)
class FileContent:
    frame: Any
    origin: Origin
    variable_labels: Mapping[str, str] = field(default_factory=dict)  # by column name
    notes: tuple[ColumnNote, ...] = ()


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise OptionError(f"path must be a file's name, not {quoted(path)}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111, since Path's own raises for "~$a.xlsx"


def check_not_an_input(output: PathLike, inputs: Iterable[PathLike]) -> None:
    """Links, and other spellings of a path, count as the same file."""
    for source in inputs:
        try:
            same = as_path(output).samefile(as_path(source))
        except OSError:
            continue
        if same:
            raise OptionError(f"Writing {output} would overwrite an input. Name another file.")


def check_writable(path: PathLike) -> None:
    target = as_path(path).resolve()
    if target.is_dir() or not os.access(target.parent, os.W_OK):
        raise DataError(f"Could not write {path}: it is a folder, or its folder cannot be written.")
    if _is_read_only(target):
        raise DataError(f"Could not write {path}: {_READ_ONLY}.")


def _is_read_only(target: Path) -> bool:
    """Renaming over a file needs only the folder's permission, so the file's own is asked."""
    may_write = os.access(target, os.W_OK, effective_ids=os.access in os.supports_effective_ids)
    return target.is_file() and not (may_write and target.stat().st_mode & 0o222)  # for root too


def write_atomically(path: PathLike, data: bytes) -> None:
    """Either the whole file is in place afterwards, or whatever was there before."""
    try:
        target = as_path(path).resolve()
        if target.exists() and not target.is_file():
            raise OSError("It is not a plain file")
        if _is_read_only(target):
            raise OSError(_READ_ONLY)
        temporary = target.parent / f".procova-{secrets.token_hex(8)}.tmp"
        try:
            with temporary.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.is_file():
                temporary.chmod(target.stat().st_mode)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(
            f"Could not write {path}: {error.strerror or error}. Nothing was changed."
        ) from error
