"""The --plot option."""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from procova.cli.console import tell
from procova.errors import check_choice
from procova.files import PathLike, check_not_an_input, check_writable, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_plot(path: Path | None, inputs: Iterable[PathLike]) -> None:
    """For before the work, which may be long."""
    if path is not None:
        check_choice("The ending of --plot", path.suffix.lower(), (".png", ".svg", ".pdf"))
        check_not_an_input(path, inputs)
        check_writable(path)


def save_plot(figure: "Figure", path: Path) -> None:
    import matplotlib.pyplot as plt

    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=150)
    plt.close(figure)
    write_atomically(path, image.getvalue())
    tell(f"Wrote {path}")
