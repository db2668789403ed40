"""The second implementation of every method, which is written in R."""

from pathlib import Path

from procova.r.runtime import RError


def implementation() -> str:
    """The R package's own source: in a wheel it is beside this file, and otherwise in r-bridge/."""
    here = Path(__file__).parent
    folder = here / "reference"
    folder = folder if folder.is_dir() else here.parents[1] / "r-bridge" / "R"
    files = sorted(folder.glob("reference-*.R"))
    if not files:
        raise RError("This installation of procova lacks its R files. Reinstall it.")
    return "\n".join(file.read_text(encoding="utf-8") for file in files).rstrip()
