"""The options of procova fit that choose a restricted mean, a survival probability or a rate."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from procova.errors import OptionError

if TYPE_CHECKING:
    from procova.prognostic.outcomes.result import TrialResult

Exposure = Annotated[
    float | None, Option(help="For a count with an offset: compare the means for this exposure.")
]
RestrictedMean = Annotated[
    float | None,
    Option(metavar="TAU", help="For a Surv outcome: compare the mean times up to this time."),
]
SurvivalAt = Annotated[
    float | None,
    Option(metavar="TIME", help="For a Surv outcome: compare the survival at this time."),
]


def at_horizon(result: "TrialResult", tau: float | None, time: float | None) -> "TrialResult":
    """The result that either flag asks for, in the hazard ratio's place."""
    from procova.prognostic.outcomes.survival.result import SurvivalResult

    if tau is not None and time is not None:
        raise OptionError("--restricted-mean and --survival-at are two analyses. Give one.")
    if (horizon := time if tau is None else tau) is None:
        return result
    if not isinstance(result, SurvivalResult):
        flag = "--survival-at" if tau is None else "--restricted-mean"
        raise OptionError(f"{flag} needs a time to event, as in Surv(time, event) ~ A.")
    return result.survival_at(horizon) if tau is None else result.restricted_mean(horizon)
