"""procova ate"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Argument, Option

from procova.cli import options
from procova.cli.console import command_line, print_json, print_summary, rows
from procova.cli.inputs import read_inputs
from procova.cli.plots import check_plot, save_plot

if TYPE_CHECKING:
    from procova.estimation.contrasts import NamedContrast, Pairs
    from procova.formula.missing import MissingMode
    from procova.observational.estimands import Estimand
    from procova.observational.methods import AteMethod


def ate(
    formula: Annotated[str, Argument(help='Outcome ~ treatment | covariates, as "Y ~ D | Z".')],
    data: Annotated[Path, Argument(help="The data, with a row for each unit.")],
    estimand: Annotated[
        str, Option(help="ATE (everyone), ATT (the treated), ATC (the controls) or overlap.")
    ] = "ATE",
    method: Annotated[
        str, Option(help="calibrated, rcl, dml, aipw, ipw or regression.")
    ] = "calibrated",
    r: Annotated[int, Option(help="The highest power in RCL's weights.")] = 2,
    k: Annotated[int, Option(help="RCL's order of orthogonality, from 1 to r.")] = 1,
    outcome_learner: Annotated[
        str | None,
        Option(
            help="smooth (the default), linear, ridge, lasso, forest, boosting, mlp, super, "
            "tarnet or dragonnet."
        ),
    ] = None,
    propensity_learner: Annotated[
        str | None, Option(help="The same names; linear is also called logistic.")
    ] = None,
    predictions: Annotated[
        tuple[Path, Path] | None,
        Option(
            metavar="OUTCOME PROPENSITY",
            help="Two files of predictions made elsewhere, each with a row for each unit and a "
            "column named for each arm.",
        ),
    ] = None,
    control: options.Control = None,
    folds: Annotated[int, Option(help="Folds for cross-fitting.")] = 5,
    repeats: Annotated[
        int, Option(help="Deal the folds this many times, and take the median.")
    ] = 1,
    cluster: Annotated[
        str | None, Option(help="The column that groups rows which are not independent.")
    ] = None,
    trim: Annotated[
        float | None, Option(help="For dml and ipw, keep propensities this far from 0 and 1.")
    ] = None,
    draws: Annotated[
        int,
        Option(help="Bootstrap refits for the standard errors of ipw and regression, such as 200."),
    ] = 0,
    missing: options.Missing = "drop",
    contrast: options.Contrast = "difference",
    margin: options.Margin = None,
    alternative: options.Alternative = "two-sided",
    pairs: options.Pairs = "control",
    alpha: options.Alpha = 0.05,
    plot: options.Plot = None,
    seed: options.Seed = 0,
    n_jobs: options.Jobs = 1,
    read: options.Read = None,
    json: options.Json = False,
) -> None:
    """Estimate average effects where treatment was not randomized.

    The default method is doubly robust. RCL is steadier when propensities are noisy or near 0,
    but is biased if the outcome model is wrong.

    \b
    Example:
      procova ate "Y ~ D | age + sex + severity" cohort.csv --method rcl
    """
    with command_line() as warned:
        from procova.errors import check_choice
        from procova.estimation.contrasts import CONTRASTS, arm_pairs
        from procova.estimation.inference import ALTERNATIVES, check_alpha
        from procova.observational import analysis
        from procova.observational.result import fit_of

        # Before the fit, which may be long.
        check_choice("contrast", contrast, CONTRASTS)
        arm_pairs(2, pairs)
        check_choice("alternative", alternative, ALTERNATIVES)
        check_alpha(alpha)
        paths = dict(
            zip(("data", "outcome", "propensity"), (data, *(predictions or ())), strict=False)
        )
        check_plot(plot, paths.values())
        frame, *given = read_inputs(paths, read)
        fit = analysis.ate(
            formula,
            frame,
            estimand=cast("Estimand", estimand),
            method=cast("AteMethod", method),
            r=r,
            k=k,
            outcome_learner=outcome_learner,
            propensity_learner=propensity_learner,
            predictions={"outcome": given[0], "propensity": given[1]} if given else None,
            control=control,
            folds=folds,
            repeats=repeats,
            cluster=cluster,
            trim=trim,
            draws=draws,
            missing=cast("MissingMode", missing),
            seed=seed,
            n_jobs=n_jobs,
        )
        test: dict[str, Any] = {"alpha": alpha, "margin": margin, "alternative": alternative}
        scale, compared = cast("NamedContrast", contrast), cast("Pairs", pairs)
        effect = fit.effect(scale, pairs=compared, **test)
        if plot:
            save_plot(fit.plot(), plot)
        if json:
            tables = {
                "effect": effect,
                "means": fit.means(alpha=alpha),
                "compare": fit.compare(scale, alpha=alpha, pairs=compared),
                "overlap": fit.overlap(),
                "balance": fit.balance(),
            }
            labels = {"means": "arm", "overlap": "arm"}
            head = {"formula": fit.formula, "method": method, "contrast": contrast, **test}
            head |= {"estimand": estimand, "repeats": repeats, "cluster": cluster}
            head["n_clusters"] = fit_of(fit).cluster_count
            listed = {name: rows(table, labels.get(name)) for name, table in tables.items()}
            print_json({**head, "nobs": fit.nobs, **listed, "warnings": warned})
            return
        print_summary(fit.summary(contrast=scale, pairs=compared, **test))
