"""procova sdd"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Argument, Option

from procova.cli import options
from procova.cli.console import command_line, print_json, print_summary, rows
from procova.cli.inputs import read_inputs
from procova.cli.plots import check_plot, save_plot

if TYPE_CHECKING:
    import pandas as pd

    from procova.formula.missing import MissingMode
    from procova.synthesis.methods import SddMethod
    from procova.synthesis.result import SddResult


def sdd(
    formula: Annotated[str, Argument(help='Such as "Y ~ T | age + sex".')],
    files: Annotated[
        list[Path],
        Argument(
            help="The trial, then the observational data. The methods cdd and observational need "
            "no trial.",
        ),
    ],
    pre: Annotated[
        str | None, Option(help="The outcome before treatment, with a row for each person.")
    ] = None,
    period: Annotated[
        str | None, Option(help="Before or after, with a row for each person and period.")
    ] = None,
    unit: Annotated[str | None, Option(help="With --period: identifies a person.")] = None,
    method: Annotated[
        str,
        Option(
            help="direct, sdd, cdd, two_step, linear_transform, observational, trial, no_pre or "
            "unconstrained."
        ),
    ] = "direct",
    learner: Annotated[
        str | None,
        Option(help="linear, ridge, lasso, forest, boosting or super. Default: kernel ridge."),
    ] = None,
    control: options.Control = None,
    missing: options.Missing = "drop",
    draws: Annotated[int, Option(help="Bootstrap draws.")] = 200,
    population: Annotated[
        str | None,
        Option(help='Average over all, inside, outside, or a condition such as "age > 75".'),
    ] = None,
    alpha: options.Alpha = 0.05,
    margin: options.Margin = None,
    alternative: options.Alternative = "two-sided",
    compare: Annotated[bool, Option("--compare", help="Show every method's effect too.")] = False,
    predict: Annotated[
        Path | None, Option(help="A file of covariates: give the effect for each of its rows.")
    ] = None,
    plot: options.Plot = None,
    covariate: Annotated[str | None, Option(help="With --plot: the horizontal axis.")] = None,
    seed: options.Seed = 0,
    n_jobs: options.Jobs = 1,
    read: options.Read = None,
    json: options.Json = False,
) -> None:
    """Generalize a trial to the patients it excluded, with observational data.

    The observational data needs treated people and controls, with the outcome both before and
    after treatment. The method is Synthesized Difference in Differences.

    \b
    Example:
      procova sdd "Y ~ T | age + sex" trial.csv registry.csv --pre Y0 --compare
    """
    from procova.errors import OptionError
    from procova.synthesis.analysis import sdd as generalize

    with command_line() as warned:
        if len(files) > 2:
            raise OptionError(
                f"Give the trial and the observational data, not {len(files)} files. Put the "
                "formula in quotes."
            )
        if plot is None and covariate is not None:
            raise OptionError("--covariate chooses the axis of --plot. Add that, or leave it out.")
        paths = dict(zip(("trial", "observational")[-len(files) :], files, strict=True))
        paths |= {"predict": predict} if predict else {}
        check_plot(plot, paths.values())
        frames = read_inputs(paths, read)
        fit = generalize(
            formula,
            frames[0] if len(files) == 2 else None,
            frames[len(files) - 1],
            pre=pre,
            period=period,
            unit=unit,
            method=cast("SddMethod", method),
            learner=learner,
            control=control,
            missing=cast("MissingMode", missing),
            draws=draws,
            seed=seed,
            n_jobs=n_jobs,
        )
        test: dict[str, Any] = {"alpha": alpha, "margin": margin, "alternative": alternative}
        # Refuses a wrong option before any file is written.
        effect = fit.effect(population=population, **test)
        extra: dict[str, Any] = {}
        if predict:
            extra["predictions"] = fit.predict(frames[-1]).to_numpy()
        if compare and json:  # a summary makes its own table
            extra["compare"] = rows(fit.compare(population or "all", alpha=alpha))
        if plot:
            save_plot(fit.plot(covariate, alpha=alpha), plot)
        if json:
            print_json(_content(fit, effect, test) | extra | {"warnings": warned})
            return
        from procova.formula.scope import caller_scope
        from procova.synthesis.result import fit_of
        from procova.synthesis.summary import summarize

        predictions = extra.get("predictions")
        group = None if population is None else fit_of(fit).group(population, caller_scope())
        print_summary(
            summarize(fit_of(fit), group, **test, compare=compare, predictions=predictions)
        )


def _content(fit: "SddResult", effect: "pd.DataFrame", test: dict[str, Any]) -> dict[str, Any]:
    return {
        "formula": fit.formula,
        "method": fit.method,
        "learner": fit.learner,
        "draws": fit.draws,
        **test,
        "nobs": fit.nobs,
        "nobs_observational": fit.nobs_observational,
        "effect": rows(effect),
        "weights": None if fit.weights is None else fit.weights.to_dict(),
        "intercept": fit.intercept,
        "diagnostics": fit.diagnostics().to_dict(),
    }
