"""procova demo"""

from pathlib import Path
from typing import Annotated

import typer

from procova.cli.console import command_line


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
    with command_line():
        typer.echo(f"\n\n{actg175_table(path)}")
