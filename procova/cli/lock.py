"""procova lock"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from procova.cli import options
from procova.cli.console import command_line, print_json, print_summary, rows, tell
from procova.cli.inputs import read_inputs
from procova.files import check_not_an_input


def lock(
    formula: Annotated[str, Argument(help='Such as "Y ~ age + baseline".')],
    historical: Annotated[Path, Argument(help="The file of historical controls.")],
    output: Annotated[Path, Option("--output", "-o", help="The model file to write.")],
    family: options.TrialFamily = "gaussian",
    learner: options.Learner = "linear",
    missing: options.Missing = "drop",
    subset: options.Subset = None,
    id: options.Id = None,
    cluster: options.Cluster = None,
    seed: options.Seed = 0,
    unseen: Annotated[
        str, Option(help="For a level that the history lacks: error, or average the score.")
    ] = "error",
    versus: Annotated[
        str | None, Option(help="Terms for `procova power` to set beside the score.")
    ] = None,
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
        chosen |= {"learner": learner, "seed": seed, "unseen": unseen, "versus": versus}
        model = prognostic_model(formula, table, cluster=cluster, **chosen)
        model.save(output)
        tell(f"Wrote {output}")
        if not json:
            print_summary(model.summary())
            return
        # A learner has no coefficients, and a survival score's have no standard errors.
        coefficients = []
        if hasattr(model, "params"):
            found = model.tidy() if hasattr(model, "bse") else model.params.to_frame("estimate")
            coefficients = rows(found, "term")
        fields = ("formula", "family", "learner", "nobs", "fingerprint")
        content = {name: getattr(model, name) for name in fields}
        print_json({**content, "coefficients": coefficients, "warnings": warned})
