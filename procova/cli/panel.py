"""procova panel"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer
from typer import Argument, Option

from procova.cli import options
from procova.cli.console import command_line, print_json, print_summary, rows
from procova.cli.inputs import read_inputs
from procova.cli.plots import check_plot, save_plot

if TYPE_CHECKING:
    import pandas as pd

    from procova.panel.effect_model import Effects, PanelMethod
    from procova.panel.fit import PanelFit
    from procova.panel.gaps import PanelMissing
    from procova.panel.hypotheses import RandomizationFit
    from procova.panel.schedule import PanelDesign


def panel(
    formula: Annotated[str, Argument(help='The outcome and baseline covariates: "Y ~ X1 + X2".')],
    data: Annotated[Path, Argument(help="A file with a row for each unit and period.")],
    unit: Annotated[
        str, Option(help="The column of randomized units; with --cluster, of people or ''.")
    ] = "id",
    time: Annotated[str, Option(help="The column of periods: numbers or dates.")] = "period",
    start: Annotated[str, Option(help="The column of starts; empty for never.")] = "start",
    cluster: Annotated[
        str | None,
        Option(help="The column of randomized clusters, if the rows are people within them."),
    ] = None,
    missing: Annotated[
        str, Option(help="raise; or ignore gaps, if treatment played no part in them.")
    ] = "raise",
    effects: Annotated[str, Option(help="lagged or constant.")] = "lagged",
    method: Annotated[str, Option(help="mixture, moments or parametric.")] = "mixture",
    design: Annotated[str, Option(help="staggered, single or crossover.")] = "staggered",
    learner: Annotated[
        str | None, Option(help="linear, ridge, lasso, forest, boosting or super.")
    ] = None,
    strata: options.Strata = None,
    revealed: Annotated[
        str | None, Option(help="A condition for the units whose starts the model may use.")
    ] = None,
    sign: Annotated[int | None, Option(help="1 or -1, if the effects' sign is known.")] = None,
    lag: Annotated[int | None, Option(help="Test only this lag.")] = None,
    test_start: Annotated[str | None, Option(help="Test only a start in this period.")] = None,
    subgroup: Annotated[str | None, Option(help='Test only these units: "age > 60".')] = None,
    statistic: Annotated[str, Option(help="likelihood, aipw, dm, cdm or split.")] = "likelihood",
    null_effect: Annotated[float, Option(help="The effect under the null hypothesis.")] = 0.0,
    alternative: options.Alternative = "two-sided",
    refit: Annotated[bool, Option(help="Without it, lag tests are not exact.")] = True,
    draws: Annotated[int, Option(help="How many assignments to draw.")] = 9999,
    overall: Annotated[
        bool, Option("--overall", help="Add the overall effect to one test, or to the JSON.")
    ] = False,
    conf_int: Annotated[
        bool, Option("--conf-int", help="Add the interval for a constant effect, from cdm.")
    ] = False,
    subgroups: Annotated[
        str | None, Option(metavar="COLUMN", help="Find a threshold in it, and test both sides.")
    ] = None,
    event_study: Annotated[
        bool, Option("--event-study", help="Add two-way fixed effects, as a baseline.")
    ] = False,
    alpha: options.Alpha = 0.05,
    plot: options.Plot = None,
    seed: options.Seed = 0,
    read: options.Read = None,
    json: options.Json = False,
) -> None:
    """Test exactly for an effect, in an experiment whose units start at randomized times.

    By default it tests for any effect, and then each lag. The start must have been randomized.

    \b
    Example:
      procova panel "Y ~ age + severity" visits.csv --unit patient --time visit
    """
    with command_line() as warned:
        from procova.formula.scope import caller_scope
        from procova.panel.analysis import fit_panel
        from procova.panel.figure import draw_test
        from procova.panel.randomization_test import public_test
        from procova.panel.result import fit_of
        from procova.panel.summary import summarize, usual_tests

        check_plot(plot, [data])
        (frame,) = read_inputs({"data": data}, read)
        fit = fit_panel(
            formula,
            frame,
            unit=unit or None,
            time=time,
            start=start,
            cluster=cluster,
            missing=cast("PanelMissing", missing),
            effects=cast("Effects", effects),
            method=cast("PanelMethod", method),
            design=cast("PanelDesign", design),
            learner=learner,
            strata=strata,
            revealed=revealed,
            sign=sign,
            seed=seed,
        )
        estimates = fit.effect(alpha=alpha)
        chosen: dict[str, Any] = {"statistic": statistic, "draws": draws, "seed": seed}
        tables = {"overall": fit.effect(overall=True, alpha=alpha)} if overall else {}
        if subgroups is not None:
            tables["subgroups"] = fit.subgroups(subgroups, **chosen)
        if event_study:
            tables["event_study"] = fit.event_study(alpha=alpha)
        chosen |= {"subgroup": subgroup, "null_effect": null_effect}
        chosen |= {"alternative": alternative, "refit": refit}
        found, scope = fit_of(fit), caller_scope()
        if is_usual := lag is None and test_start is None:
            tests = usual_tests(found, scope, **chosen)
        else:
            tests = {lag: found.test(scope, lag=lag, start=test_start, **chosen)}
        ends = fit.conf_int(alpha, draws=draws, seed=seed) if conf_int else None
        if plot:
            save_plot(fit.plot() if is_usual else draw_test(tests[lag]), plot)
        if json:
            content = {
                "formula": fit.formula,
                "method": fit.method,
                "alpha": alpha,
                "nobs": fit.nobs,
                "cluster": cluster,
                "gaps": int((~found.experiment.seen).sum()),
                "statistic": statistic,
                "tests": [_test_row(each, test) for each, test in tests.items()],
                "effect": rows(estimates),
                **{name: rows(table) for name, table in tables.items()},
                **({"conf_int": ends, "conf_int_statistic": "cdm"} if ends else {}),
            }
            print_json(content | {"warnings": warned})
            return
        print_summary(
            summarize(found, tests, alpha) if is_usual else public_test(tests[lag]).summary()
        )
        _print_extras(found, statistic, tables, ends, alpha, overall=overall and not is_usual)


def _test_row(lag: int | None, test: "RandomizationFit") -> dict[str, Any]:
    return {
        "hypothesis": test.hypothesis,
        "lag": lag,
        "statistic": test.statistic,
        "p_value": test.pvalue,
        "exact": test.exact,
        "draws": test.draws,
        "comparisons": rows(test.table()),
    }


def _print_extras(
    fit: "PanelFit",
    statistic: str,
    tables: "dict[str, pd.DataFrame]",
    ends: tuple[float, float] | None,
    alpha: float,
    *,
    overall: bool,
) -> None:
    from procova.display.text import as_text
    from procova.panel.summary import average_blocks, further_blocks

    blocks = average_blocks(fit, alpha, by_lag=False) if overall else []
    blocks += further_blocks(
        fit, statistic, ends, tables.get("subgroups"), tables.get("event_study"), alpha
    )
    if blocks:
        typer.echo("\n" + as_text(f"Further analyses: {fit.formula}", blocks))
