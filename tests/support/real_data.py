"""The public data sets, which are not part of the project."""

import os
from pathlib import Path

from tests.support.checks import unavailable

FOLDER = Path(os.environ.get("PROCOVA_DATA") or Path(__file__).parents[3] / "shared/data").resolve()


def data_file(name):
    if not (path := FOLDER / name).exists():
        unavailable(f"{name} was not found: set PROCOVA_DATA to its folder")
    return path


def offer_data(monkeypatch, name):
    """For code that looks for the file itself."""
    data_file(name)
    monkeypatch.setenv("PROCOVA_DATA", str(FOLDER))
