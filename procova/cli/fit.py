"""procova fit"""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from procova.cli import options
from procova.cli.console import command_line, print_json, print_summary, rows
from procova.cli.inputs import read_inputs
from procova.cli.plots import check_plot, save_plot
from procova.errors import OptionError
from procova.files import check_not_an_input


def fit(
    formula: Annotated[str, Argument(help='Such as "Y ~ A + prog(age + baseline)".')],
    trial: Annotated[Path, Argument(help="CSV, Excel, Parquet, SAS, Stata, SPSS or R data.")],
    historical: Annotated[
        Path | None, Argument(help="Historical controls, or a model file from `procova lock`.")
    ] = None,
    treatment: Annotated[
        str | None, Option(help="The arm column. Default: the first term.")
    ] = None,
    control: options.Control = None,
    family: options.Family = "gaussian",
    learner: options.Learner = "linear",
    strata: options.Strata = None,
    center: options.Center = None,
    cov_type: Annotated[
        str | None, Option(help="fixed or estimated. Default: estimated, where it exists.")
    ] = None,
    hc: options.Hc = "HC0",
    missing: options.Missing = "drop",
    seed: options.Seed = 0,
    contrast: Annotated[str | None, Option(help="difference, ratio or odds_ratio.")] = None,
    method: Annotated[str | None, Option(help="sandwich, or ye for RobinCar2's variance.")] = None,
    alpha: options.Alpha = 0.05,
    margin: options.Margin = None,
    alternative: options.Alternative = "two-sided",
    pairs: options.Pairs = "control",
    read: options.Read = None,
    report: Annotated[Path | None, Option(help="Also write an HTML report here.")] = None,
    plot: options.Plot = None,
    check_r: Annotated[
        bool, Option("--check-r", help="Rerun in R. Exit with 3 if the two disagree.")
    ] = False,
    json: options.Json = False,
) -> None:
    """Analyse a randomized trial, with a score learned on historical controls.

    \b
    Example:
      procova fit "Y ~ A + prog(age + baseline)" trial.csv historical.csv \\
        --report out.html
    """
    with command_line() as warned:
        from procova import procova
        from procova.prognostic.finding import Finding
        from procova.prognostic.locking.envelope import is_model_file

        if report is not None:
            check_not_an_input(report, filter(None, [trial, historical]))
        check_plot(plot, filter(None, [trial, historical]))
        if plot and report and plot.resolve() == report.resolve():
            raise OptionError("--report and --plot name the same file. Name two.")
        paths = {"trial": trial}
        if historical is not None and not is_model_file(historical):
            paths["historical"] = historical
        tables = read_inputs(paths, read)
        result = procova(
            formula,
            tables[0],
            tables[1] if len(tables) > 1 else historical,
            treatment=treatment,
            control=control,
            family=family,
            learner=learner,
            strata=strata or None,
            center=center,
            cov_type=cov_type,
            hc=hc,
            missing=missing,
            seed=seed,
        )
        given = {"contrast": contrast, "method": method, "alpha": alpha, "margin": margin}
        given |= {"alternative": alternative, "pairs": pairs}
        finding = Finding.of(result, {k: v for k, v in given.items() if v is not None})
        check = None
        if check_r:
            from procova.rbridge import crosscheck

            check = crosscheck(result)
        if report is not None:
            from procova.prognostic.report.page import write_report

            write_report(result, report, finding.asked, None if check is None else check.summary())
            typer.echo(f"Wrote {report}", err=True)
        if plot is not None:
            save_plot(result.plot(), plot)

        if json:
            print_json({**describe(finding), **_describe_check(check), "warnings": warned})
        else:
            print_summary(result.summary(**finding.asked))
            if check is not None:
                typer.echo(f"\n{check}")
    if check is not None and not check.passed:
        typer.echo("Error: The cross-check against R failed.", err=True)
        raise typer.Exit(3)


def describe(finding: Any) -> dict[str, Any]:
    """A fit, and the effect asked of it, for JSON."""
    result, alpha = finding.fit, finding.options["alpha"]
    content = {
        "formula": result.formula,
        **rows(result.glance())[0],
        "strata": list(result.strata),
        "fingerprint": result._fingerprint,
        "alpha": alpha,
        "effect_options": {**finding.options, "cov_type": finding.cov_type},
        "effect": rows(finding.table),
        "coefficients": rows(result.tidy(alpha=alpha), "term"),
    }
    if result.family == "survival":
        statistic, p_value = result.logrank
        return content | {"logrank": {"statistic": statistic, "p_value": p_value}}
    means = result.means(method=finding.options["method"], alpha=alpha)
    return content | {"means": rows(means, "arm")}


def _describe_check(check: Any) -> dict[str, Any]:
    fields = ("passed", "max_relative_error", "tolerance", "not_checked")
    return {} if check is None else {"crosscheck": {name: getattr(check, name) for name in fields}}
