"""The `procova` command. Numerical work is imported inside each command."""

from pathlib import Path
from typing import Annotated

import typer

from procova.errors import ProcovaError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@app.callback()
def main() -> None:
    """Covariate adjustment for randomized trials."""


@app.command()
def demo(
    data: Annotated[
        Path | None, typer.Option(help="ACTG175.rda or its folder. Default: $PROCOVA_DATA.")
    ] = None,
) -> None:
    """Analyse a simulated trial, and ACTG 175 if it is at hand. Needs no network or R."""
    from procova import datasets, procova
    from procova.data.actg175 import local_copy
    from procova.studies.actg175_table import actg175_table

    formula = "Y ~ A + prog(baseline + age + bmi + sex + stage)"
    typer.echo(">>> trial, historical = datasets.simulated_trial()  # the true effect is 3")
    typer.echo(f'>>> fit = procova("{formula}",\n...               trial, historical)')
    typer.echo(">>> print(fit.summary())\n")
    typer.echo(procova(formula, *datasets.simulated_trial()).summary())
    path = data or local_copy()
    if path is None:
        typer.echo(
            "\nACTG 175 is not on this machine. To add it to the demo, download it once:\n"
            '  python -c "import procova; procova.datasets.load_actg175()"\n'
            "or set PROCOVA_DATA to a folder that holds ACTG175.rda."
        )
        return
    try:
        typer.echo(f"\n\n{actg175_table(path)}")
    except ProcovaError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(1) from None
