"""procova lock"""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from procova.cli import options
from procova.cli.console import command_line, print_json, print_summary, rows
from procova.cli.inputs import read_inputs
from procova.files import check_not_an_input


def lock(
    formula: Annotated[str, Argument(help='Such as "Y ~ age + baseline".')],
    historical: Annotated[Path, Argument(help="The file of historical controls.")],
    output: Annotated[Path, Option("--output", "-o", help="The model file to write.")],
    family: options.Family = "gaussian",
    missing: options.Missing = "drop",
    subset: options.Subset = None,
    id: options.Id = None,
    read: options.Read = None,
    json: options.Json = False,
) -> None:
    """Learn a score, and save it in a file that holds no patient's row.

    \b
    Example:
      procova lock "Y ~ age + baseline" historical.csv -o model.json
      procova fit "Y ~ A + prog()" trial.csv model.json
    """
    with command_line() as warned:
        from procova import prognostic_model

        check_not_an_input(output, [historical])
        (table,) = read_inputs({"historical": historical}, read)
        chosen: dict[str, Any] = {"family": family, "missing": missing, "subset": subset, "id": id}
        model = prognostic_model(formula, table, **chosen)
        model.save(output)
        typer.echo(f"Wrote {output}", err=True)
        if not json:
            print_summary(model.summary())
            return
        # A survival score's coefficients have no standard errors.
        has_errors = hasattr(model, "bse")
        coefficients = model.tidy() if has_errors else model.params.to_frame("estimate")
        content = {
            name: getattr(model, name) for name in ("formula", "family", "nobs", "fingerprint")
        }
        print_json({**content, "coefficients": rows(coefficients, "term"), "warnings": warned})
