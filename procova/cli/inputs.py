"""The files that a command reads."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def read_inputs(paths: Sequence[Path], options: Sequence[str] | None) -> "list[pd.DataFrame]":
    """Each file as a frame. `options` are the values of --read."""
    import pandas as pd

    return [pd.read_csv(path) for path in paths]
