"""sample_size() and power()."""

from typing import Any, Literal

from procova.errors import OptionError
from procova.estimation.contrasts import Contrast
from procova.estimation.families import FamilyName
from procova.estimation.inference import Alternative
from procova.estimation.power import FEWEST_PER_ARM, MOST_PER_ARM
from procova.files import PathLike
from procova.formula.scope import Scope, caller_scope
from procova.prognostic.planning.arguments import is_pair, number
from procova.prognostic.planning.assumptions import Assumptions, assume
from procova.prognostic.planning.designs import Designs, enrolment
from procova.prognostic.planning.history import model_figures
from procova.prognostic.planning.plan import TrialPlan
from procova.prognostic.score.model import PrognosticModel

Method = Literal["t", "guenther-schouten", "schuler", "marginal", "schoenfeld"]


def sample_size(
    effect: float,
    *,
    sd: Any = None,
    correlation: Any = None,
    model: PrognosticModel | PathLike | None = None,
    control_mean: float | None = None,
    power: float = 0.8,
    alpha: float = 0.05,
    ratio: float = 1,
    margin: float | None = None,
    alternative: Alternative = "two-sided",
    contrast: Contrast | Literal["hazard_ratio"] = "difference",
    dropout: float = 0,
    inflation: float = 1,
    deflation: float = 1,
    method: Method | None = None,
    family: FamilyName | Literal["survival"] | None = None,
    versus: str | None = None,
    event_probability: Any = None,
    visit: object = None,
    cluster_size: float | None = None,
    icc: float | None = None,
) -> TrialPlan:
    """The smallest two-arm trial that reaches a power.

    Args:
        effect: The true effect, on the scale of `contrast`.
        sd: The outcome's standard deviation, or a pair with the control's first.
        correlation: The outcome's out-of-sample correlation with the score, or a pair. With
            neither this nor `model`, the design is unadjusted.
        model: A `PrognosticModel` or its file, whose cross-validation supplies the correlation,
            and `sd` and `control_mean` unless they are given.
        control_mean: The control arm's mean or risk. A binary or count outcome needs it.
        power: The chance of rejecting the null hypothesis.
        alpha: The test's level, over both sides if it has two.
        ratio: Treated participants for each control.
        margin: The effect under the null hypothesis, with its sign, as in `effect()`.
        alternative: `"two-sided"`, or `"greater"` or `"less"` than the margin.
        contrast: `"difference"`, `"ratio"`, `"odds_ratio"`, `"hazard_ratio"`, or
            `f(treated_mean, control_mean)`.
        dropout: The share of participants expected to give no outcome.
        inflation: A safety factor, from 1 up, on the standard deviation.
        deflation: A safety factor, from 0 to 1, on the correlation.
        method: `"t"` (the default for a continuous difference), `"guenther-schouten"`,
            `"schuler"` (the default for a binary or count outcome), `"marginal"` (a cautious
            bound), or for a hazard ratio `"schoenfeld"`.
        family: `"gaussian"`, `"binomial"` or `"poisson"`. By default it is the model's; else
            gaussian if `sd` is given; else binomial if `control_mean` is below 1, and otherwise
            poisson. Give it for a count whose mean is below 1, or that has an `sd`.
        versus: Terms such as `"baseline + site"`. The plan then also sizes the design that
            adjusts for them alone. They must be among the model's columns, or the model must have
            been fitted with the same `versus`, which is then the default.
        event_probability: For a hazard ratio, the share of participants who will be seen to have
            the event; or a pair with the control's first.
        visit: For a model with a score for each visit, the one to plan for. By default the last.
        cluster_size: For a cluster-randomized trial, the participants enrolled in each cluster.
        icc: The intraclass correlation, which is taken to hold after adjustment too.

    Examples:
        >>> import procova
        >>> procova.sample_size(3, sd=10, correlation=0.6).n_total
        226

    References:
        Højbjerre-Frandsen et al. (2025), on power with a prognostic score. arXiv:2503.22284.
    """
    options = {name: value for name, value in locals().items() if name != "power"}
    stated = _assume(caller_scope(), **options)
    target = number("power", power, f"above alpha ({alpha:g}) and below 1", lambda x: alpha < x < 1)
    return TrialPlan(Designs(enrolment(stated, stated.curve, target), stated, target))


def power(
    effect: float,
    n: int | tuple[int, int],
    *,
    sd: Any = None,
    correlation: Any = None,
    model: PrognosticModel | PathLike | None = None,
    control_mean: float | None = None,
    alpha: float = 0.05,
    ratio: float = 1,
    margin: float | None = None,
    alternative: Alternative = "two-sided",
    contrast: Contrast | Literal["hazard_ratio"] = "difference",
    dropout: float = 0,
    inflation: float = 1,
    deflation: float = 1,
    method: Method | None = None,
    family: FamilyName | Literal["survival"] | None = None,
    versus: str | None = None,
    event_probability: Any = None,
    visit: object = None,
    cluster_size: float | None = None,
    icc: float | None = None,
) -> TrialPlan:
    """The power of a two-arm trial.

    Args:
        effect: The true effect, on the scale of `contrast`.
        n: The participants enrolled in both arms together, or a pair with the controls first.
        sd: The outcome's standard deviation, or a pair with the control's first.
        correlation: The outcome's out-of-sample correlation with the score, or a pair. With
            neither this nor `model`, the design is unadjusted.
        model: A `PrognosticModel` or its file, whose cross-validation supplies the correlation,
            and `sd` and `control_mean` unless they are given.
        control_mean: The control arm's mean or risk. A binary or count outcome needs it.
        alpha: The test's level, over both sides if it has two.
        ratio: Treated participants for each control.
        margin: The effect under the null hypothesis, with its sign, as in `effect()`.
        alternative: `"two-sided"`, or `"greater"` or `"less"` than the margin.
        contrast: `"difference"`, `"ratio"`, `"odds_ratio"`, `"hazard_ratio"`, or
            `f(treated_mean, control_mean)`.
        dropout: The share of participants expected to give no outcome.
        inflation: A safety factor, from 1 up, on the standard deviation.
        deflation: A safety factor, from 0 to 1, on the correlation.
        method: `"t"` (the default for a continuous difference), `"guenther-schouten"`,
            `"schuler"` (the default for a binary or count outcome), `"marginal"` (a cautious
            bound), or for a hazard ratio `"schoenfeld"`.
        family: `"gaussian"`, `"binomial"` or `"poisson"`. By default it is the model's; else
            gaussian if `sd` is given; else binomial if `control_mean` is below 1, and otherwise
            poisson. Give it for a count whose mean is below 1, or that has an `sd`.
        versus: Terms such as `"baseline + site"`. The plan then also sizes the design that
            adjusts for them alone. They must be among the model's columns, or the model must have
            been fitted with the same `versus`, which is then the default.
        event_probability: For a hazard ratio, the share of participants who will be seen to have
            the event; or a pair with the control's first.
        visit: For a model with a score for each visit, the one to plan for. By default the last.
        cluster_size: For a cluster-randomized trial, the participants enrolled in each cluster.
        icc: The intraclass correlation, which is taken to hold after adjustment too.

    Examples:
        >>> import procova
        >>> round(procova.power(3, 200, sd=10, correlation=0.6).power, 2)
        0.75

    References:
        Højbjerre-Frandsen et al. (2025), on power with a prognostic score. arXiv:2503.22284.
    """
    options = {name: value for name, value in locals().items() if name != "n"}
    rule = f"a whole number up to {MOST_PER_ARM:,} (the total), or a pair"
    sizes = [
        int(number("n", size, rule, lambda x: 0 < x <= MOST_PER_ARM and x == int(x)))
        for size in (n if is_pair(n) else [n])  # type: ignore[union-attr]
    ]
    if len(sizes) == 2:
        if ratio != 1:
            raise OptionError("A pair of arm sizes fixes the allocation. Leave ratio= out.")
        options["ratio"] = sizes[1] / sizes[0]
    stated = _assume(caller_scope(), **options)
    n_control = sizes[0] if len(sizes) == 2 else round(sizes[0] / (1 + stated.ratio))
    n_treated = sum(sizes) - n_control
    if min(n_control, n_treated) * (1 - stated.dropout) < FEWEST_PER_ARM:
        raise OptionError(
            f"n={n} leaves an arm with fewer than {FEWEST_PER_ARM} outcomes. n is the total over "
            "both arms."
        )
    return TrialPlan(Designs((n_control, n_treated), stated, None))


def _assume(
    scope: Scope, *, model: object, versus: str | None, visit: object, **stated: Any
) -> Assumptions:
    return assume(**stated, figures=model_figures(model, versus, visit, scope))
