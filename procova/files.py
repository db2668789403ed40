"""Paths as users give them, and writing a file without ever leaving half of one."""

import os
import secrets
from pathlib import Path

from procova.errors import DataError, OptionError, quoted

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise OptionError(f"path must be a file's name, not {quoted(path)}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111, since Path's own raises for "~$a.xlsx"


def write_atomically(path: PathLike, data: bytes) -> None:
    """Either the whole file is in place afterwards, or whatever was there before."""
    try:
        target = as_path(path).resolve()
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
