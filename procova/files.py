"""Paths as users give them, and writing a file without ever leaving half of one."""

import os
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from procova.errors import DataError, OptionError, quoted

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Origin:
    """The file that a table was read from."""

    path: Path
    sha256: str
    options: Mapping[str, Any]  # of read_table
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class FileContent:
    frame: Any
    origin: Origin
    variable_labels: Mapping[str, str] = field(default_factory=dict)  # by column name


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


def write_atomically(path: PathLike, data: bytes) -> None:
    """Either the whole file is in place afterwards, or whatever was there before."""
    try:
        target = as_path(path).resolve()
        if target.exists() and not target.is_file():
            raise OSError("It is not a plain file")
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
