"""The `procova` command. Numerical work is imported inside each command."""

import typer

from procova.cli.demo import demo

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback()
def main() -> None:
    """Covariate adjustment for randomized trials."""


app.command()(demo)
