"""What every command does around its work: formulas, warnings, errors and output."""

import json
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

from procova.cli.wording import in_shell_words
from procova.errors import ProcovaError, ProcovaWarning

if TYPE_CHECKING:
    import pandas as pd


@contextmanager
def command_line() -> Iterator[list[str]]:
    """Run a command's body, with formulas restricted. Yields the warnings given so far."""
    from procova.formula.scope import RESTRICTED, using_scope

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
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return list(map(_strict, value))
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
