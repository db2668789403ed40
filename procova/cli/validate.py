"""procova validate"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from procova.cli import options
from procova.cli.console import command_line, print_json, print_summary, rows
from procova.cli.inputs import read_inputs
from procova.cli.plots import check_plot, save_plot
from procova.errors import OptionError

_FIELDS = ("family", "nobs", "folds", "outcome_mean", "outcome_sd", "offset_correlation")


def validate(
    model: Annotated[Path, Argument(help="A model file from `procova lock`.")],
    controls: Annotated[
        Path | None,
        Argument(help="New controls with outcomes. Default: the file's own cross-validation."),
    ] = None,
    read: options.Read = None,
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """How well a locked score predicts controls that it was not learned on.

    \b
    Example:
      procova validate model.json controls.csv --plot calibration.png
    """
    with command_line() as warned:
        from procova import load_model

        if read and controls is None:
            raise OptionError("--read settles how a file of controls is read, and none was given.")
        check_plot(plot, filter(None, [model, controls]))
        locked = load_model(model)
        table = None if controls is None else read_inputs({"controls": controls}, read)[0]
        found = locked.validate(table)
        if plot is not None:
            save_plot(found.plot(), plot)
        if not json:
            print_summary(found.summary())
            return
        content = {name: getattr(found, name) for name in _FIELDS}
        content |= {"fingerprint": locked.fingerprint, "figures": rows(found.tidy(), "figure")}
        print_json({**content, "warnings": warned})
