"""The public data sets, which are not part of the project."""

import os
from pathlib import Path

from tests.support.checks import unavailable


def data_file(name):
    folder = os.environ.get("PROCOVA_DATA") or Path(__file__).parents[3] / "shared" / "data"
    if not (path := Path(folder) / name).exists():
        unavailable(f"{name} was not found: set PROCOVA_DATA to its folder")
    return path
