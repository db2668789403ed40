"""procova power"""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from procova.cli import options
from procova.cli.console import command_line, print_json, print_summary, rows
from procova.cli.inputs import read_inputs
from procova.errors import OptionError

_BY_ARM = "Give it twice, the control first, if the arms differ."
_FIELDS = (
    *("n_control", "n_treated", "n_total", "power", "n_unadjusted", "n_saved"),
    *("n_versus", "n_events", "n_clusters", "method"),
)


def power(
    effect: Annotated[float, Option(help="The true effect, on the scale of --contrast.")],
    n: Annotated[
        list[int] | None, Option("--n", help="The total enrolled; or twice, the controls first.")
    ] = None,
    target: Annotated[
        float | None, Option("--power", help="The power to reach. Default: 0.8.")
    ] = None,
    sd: Annotated[list[float] | None, Option(help=f"The outcome's SD. {_BY_ARM}")] = None,
    correlation: Annotated[
        list[float] | None, Option(help=f"Of the outcome with the score. {_BY_ARM}")
    ] = None,
    model: Annotated[
        Path | None, Option(help="A model file, which supplies the correlation and the SD.")
    ] = None,
    control_mean: Annotated[float | None, Option(help="The control's mean or risk.")] = None,
    family: Annotated[str | None, Option(help="gaussian, binomial or poisson.")] = None,
    contrast: Annotated[
        str, Option(help="difference, ratio, odds_ratio or hazard_ratio.")
    ] = "difference",
    alpha: Annotated[float, Option(help="The test's level.")] = 0.05,
    ratio: Annotated[float, Option(help="Treated participants for each control.")] = 1,
    margin: options.Margin = None,
    alternative: options.Alternative = "two-sided",
    dropout: Annotated[float, Option(help="The share expected to give no outcome.")] = 0,
    inflation: Annotated[float, Option(help="A safety factor, from 1 up, on the SD.")] = 1,
    deflation: Annotated[float, Option(help="A safety factor, to 1, on the correlation.")] = 1,
    method: Annotated[str | None, Option(help="t, guenther-schouten, schuler or marginal.")] = None,
    versus: Annotated[
        str | None, Option(help="Also size for these terms alone, as given to `procova lock`.")
    ] = None,
    event_probability: Annotated[
        list[float] | None,
        Option(help=f"For a hazard ratio, the share seen to have the event. {_BY_ARM}"),
    ] = None,
    visit: Annotated[
        str | None, Option(help="For a model by visit, the one to plan for. Default: the last.")
    ] = None,
    cluster_size: Annotated[
        float | None, Option(help="The participants in each cluster, if clusters are randomized.")
    ] = None,
    icc: Annotated[float | None, Option(help="Their intraclass correlation.")] = None,
    blinded: Annotated[
        Path | None, Option(help="Re-estimate the size from this interim file, which has no arms.")
    ] = None,
    formula: Annotated[str | None, Option(help='For --blinded, such as "Y ~ prog()".')] = None,
    read: options.Read = None,
    json: options.Json = False,
) -> None:
    """The size that a two-arm trial needs; or, with --n, its power.

    \b
    Example:
      procova power --effect 3 --sd 10 --correlation 0.6
      procova power --effect 3 --model model.json --n 200
      procova power --effect 0.7 --contrast hazard_ratio --event-probability 0.4
    """
    with command_line() as warned:
        import procova

        if n and target is not None:
            raise OptionError("Give --n to get the power, or --power to get the size: not both.")
        if (blinded is None) != (formula is None) or (read and blinded is None):
            raise OptionError("--blinded and --formula go together, and --read needs them.")
        stated: dict[str, Any] = {
            "sd": _one_or_pair(sd),
            "correlation": _one_or_pair(correlation),
            # A plan that was made from a stated correlation still needs the score for its interim.
            "model": None if blinded and correlation else model,
            "control_mean": control_mean,
            "family": family,
            "contrast": contrast,
            "alpha": alpha,
            "ratio": ratio,
            "margin": margin,
            "alternative": alternative,
            "dropout": dropout,
            "inflation": inflation,
            "deflation": deflation,
            "method": method,
            "versus": versus,
            "visit": visit,
            "cluster_size": cluster_size,
            "icc": icc,
            "event_probability": _one_or_pair(event_probability),
        }
        if n:
            plan = procova.power(effect, _one_or_pair(n), **stated)
        else:
            plan = procova.sample_size(effect, power=0.8 if target is None else target, **stated)
        if blinded and formula:
            plan = plan.reestimate(formula, read_inputs({"blinded": blinded}, read)[0], model)
        if json:
            content = {name: getattr(plan, name) for name in _FIELDS}
            print_json({**content, "designs": rows(plan.tidy(), "design"), "warnings": warned})
        else:
            print_summary(plan.summary())


def _one_or_pair(values: list[Any] | None) -> Any:
    return None if not values else values[0] if len(values) == 1 else tuple(values)
