"""procova ate"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from procova.cli.console import command_line, print_json, rows
from procova.cli.inputs import read_inputs
from procova.cli.options import Alpha, Control, Jobs, Json, Read, Seed


def ate(
    formula: Annotated[str, Argument(help='Outcome ~ treatment | covariates, as "Y ~ D | Z".')],
    data: Annotated[Path, Argument(help="The data, with a row for each unit.")],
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
    control: Control = None,
    folds: Annotated[int, Option(help="Folds for cross-fitting.")] = 5,
    trim: Annotated[
        float | None, Option(help="For dml and ipw, keep propensities this far from 0 and 1.")
    ] = None,
    bootstrap: Annotated[
        int, Option(help="Refits for the standard errors of ipw and regression, such as 200.")
    ] = 0,
    missing: Annotated[str, Option(help="drop, raise or impute.")] = "drop",
    contrast: Annotated[str, Option(help="difference, ratio or odds_ratio.")] = "difference",
    pairs: Annotated[
        str, Option(help="control: each arm against the control. all: every pair.")
    ] = "control",
    alpha: Alpha = 0.05,
    plot: Annotated[
        Path | None, Option(help="Write the plots to this .png, .svg or .pdf file.")
    ] = None,
    seed: Seed = 0,
    n_jobs: Jobs = 1,
    read: Read = None,
    as_json: Json = False,
) -> None:
    """Estimate average effects where treatment was not randomized.

    The default method is doubly robust. RCL is steadier when propensities are noisy or near 0,
    but is biased if the outcome model is wrong.

    \b
    Example:
      procova ate "Y ~ D | age + sex + severity" cohort.csv --method rcl
    """
    with command_line() as warned:
        import io

        from procova.errors import check_choice
        from procova.estimation.contrasts import CONTRASTS, arm_pairs
        from procova.files import write_atomically
        from procova.observational import analysis

        # Before the fit, which may be long.
        check_choice("contrast", contrast, CONTRASTS)
        arm_pairs(2, pairs)
        if plot:
            check_choice("The ending of --plot", plot.suffix.lower(), (".png", ".svg", ".pdf"))
        frame, *given = read_inputs([data, *(predictions or ())], read)
        fit = analysis.ate(
            formula,
            frame,
            method=method,
            r=r,
            k=k,
            outcome_learner=outcome_learner,
            propensity_learner=propensity_learner,
            predictions={"outcome": given[0], "propensity": given[1]} if given else None,
            control=control,
            folds=folds,
            trim=trim,
            bootstrap=bootstrap,
            missing=missing,
            seed=seed,
            n_jobs=n_jobs,
        )
        effect = fit.effect(contrast, alpha=alpha, pairs=pairs)
        if plot:
            import matplotlib.pyplot as plt

            figure, image = fit.plot(), io.BytesIO()
            figure.savefig(image, format=plot.suffix[1:].lower(), dpi=150)
            plt.close(figure)
            write_atomically(plot, image.getvalue())
        if as_json:
            tables = {
                "effect": effect,
                "means": fit.means(alpha=alpha),
                "compare": fit.compare(contrast, alpha=alpha, pairs=pairs),
                "overlap": fit.overlap(),
                "balance": fit.balance(),
            }
            labels = {"means": "arm", "overlap": "arm"}
            head = {"formula": fit.formula, "method": method, "contrast": contrast}
            listed = {name: rows(table, labels.get(name)) for name, table in tables.items()}
            print_json({**head, "nobs": fit.nobs, **listed, "warnings": warned})
            return
        typer.echo(fit.summary(alpha=alpha, contrast=contrast, pairs=pairs))
