"""What every command does around its work: formulas, warnings, errors and output."""

import io
import json
import math
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

from procova.cli.wording import flags, in_shell_words
from procova.errors import ProcovaError, ProcovaWarning

if TYPE_CHECKING:
    import pandas as pd

    from procova.display.summary import Summary


@contextmanager
def command_line() -> Iterator[list[str]]:
    """Run a command's body, with formulas restricted. Yields the warnings given so far."""
    from procova.formula.scope import RESTRICTED, using_scope

    if isinstance(sys.stdout, io.TextIOWrapper):  # a label must not fail on an old console
        sys.stdout.reconfigure(errors="backslashreplace")
    warned: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (text := in_shell_words(str(message))) not in warned:
            warned.append(text)
            typer.echo(f"Warning: {text}", err=True)

    try:
        with warnings.catch_warnings(), using_scope(RESTRICTED):
            warnings.simplefilter("always", ProcovaWarning)
            warnings.showwarning = show
            yield warned
    except ProcovaError as error:
        typer.echo(f"Error: {in_shell_words(str(error))}", err=True)
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        kept = " With --checkpoint, the same command resumes." * ("--checkpoint" in flags.get())
        typer.echo(f"Interrupted.{kept}", err=True)
        raise typer.Exit(130) from None
    except MemoryError:
        typer.echo("Error: There is not enough memory. Use fewer rows or terms.", err=True)
        raise typer.Exit(1) from None


def print_summary(summary: "Summary") -> None:
    from procova.display.layout import Notes
    from procova.display.summary import content_of
    from procova.display.text import as_text

    title, own = content_of(summary)
    blocks = [
        Notes(list(map(in_shell_words, block.items))) if isinstance(block, Notes) else block
        for block in own
    ]
    typer.echo(as_text(title, blocks))


def rows(frame: "pd.DataFrame", label: str | None = None) -> list[dict[str, Any]]:
    """A table as JSON's list of rows. Its index comes first, as `label` or under its own name."""
    if label or any(frame.index.names):
        frame = frame.reset_index(names=label)
    return [{str(key): value for key, value in row.items()} for row in frame.to_dict("records")]


def print_json(content: Mapping[str, Any]) -> None:
    typer.echo(json.dumps(_strict(content), indent=2, allow_nan=False))


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if hasattr(value, "to_dict"):  # a Series
        return _strict(value.to_dict())
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return list(map(_strict, value))
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
