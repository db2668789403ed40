"""From what a user states about a trial to its power curve, refusing what is impossible."""

import math
import numbers
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from procova.errors import OptionError, check_choice, quoted, warn
from procova.estimation.contrasts import CONTRASTS, LOGGED, Contrast, linearize
from procova.estimation.families import FAMILIES
from procova.estimation.inference import ALTERNATIVES
from procova.estimation.power import METHODS, Pair, PowerCurve
from procova.prognostic.score.model import PrognosticModel, load_model


@dataclass(frozen=True)
class Assumptions:
    family: str
    contrast: str  # "function" for the user's own
    effect: float
    margin: float | None
    alternative: str
    means: Pair | None
    sds: Pair  # after inflation
    inflation: float
    deflation: float
    ratio: float
    dropout: float
    curve: PowerCurve
    unadjusted: PowerCurve


def number(
    name: str, value: Any, rule: str = "a finite number", valid: Any = lambda x: True
) -> float:
    value = value.item() if isinstance(value, np.ndarray) and not value.ndim else value
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and valid(value)):
        raise OptionError(f"{name} must be {rule}, not {quoted(value)}.")
    return float(value)


def is_pair(value: Any) -> bool:
    return len(value) == 2 if isinstance(value, list | tuple) else np.shape(value) == (2,)


def _pair(name: str, value: Any, rule: str, valid: Any) -> Pair:
    first, second = value if is_pair(value) else (value, value)
    rule += " (or a pair of them, control first)"
    return number(name, first, rule, valid), number(name, second, rule, valid)


def assume(
    effect: float,
    *,
    sd: Any,
    correlation: Any,
    model: Any,
    control_mean: float | None,
    alpha: float,
    ratio: float,
    margin: float | None,
    alternative: str,
    contrast: Contrast,
    dropout: float,
    inflation: float,
    deflation: float,
    method: str | None,
    family: str | None,
) -> Assumptions:
    effect = number("effect", effect)
    alpha = number("alpha", alpha, "between 0 and 0.5, such as 0.05", lambda x: 0 < x < 0.5)
    ratio = number(
        "ratio", ratio, "treated per control, from 0.001 to 1000", lambda x: 1e-3 <= x <= 1e3
    )
    dropout = number("dropout", dropout, "a share from 0 to below 1", lambda x: 0 <= x < 1)
    inflation = number("inflation", inflation, "1 or more", lambda x: x >= 1)
    deflation = number("deflation", deflation, "from 0 to 1", lambda x: 0 <= x <= 1)
    check_choice("alternative", alternative, ALTERNATIVES)
    if not callable(contrast):
        check_choice("contrast", contrast, CONTRASTS)
    if control_mean is not None:
        control_mean = number("control_mean", control_mean)
    if isinstance(model, str | os.PathLike):
        model = load_model(model)
    family = _family(family, model, sd, control_mean, contrast)
    method = _method(method, family, contrast)

    if model is not None:
        if correlation is not None:
            raise OptionError(
                "Give correlation= or model=, not both. To be cautious, use deflation=."
            )
        figures = model.validate()
        correlation = max(figures.correlation, 0.0)
        if not correlation:
            warn("Out of sample the score does not predict the outcome, so it saves nothing.")
        control_mean = figures.outcome_mean if control_mean is None else control_mean
        if sd is None and family != "binomial":
            sd = _moved_sd(family, figures.outcome_sd, figures.outcome_mean, control_mean)
    correlations = None
    if correlation is not None:
        r0, r1 = _pair("correlation", correlation, "between -1 and 1", lambda x: -1 < x < 1)
        correlations = (r0 * deflation, r1 * deflation)
    elif deflation != 1:
        raise OptionError("deflation= applies to a score. Give correlation= or model= too.")

    means = _means(family, contrast, effect, control_mean)
    s0, s1 = (inflation * each for each in _sds(family, sd, means))
    gap, (f1, f0) = _gap(contrast, effect, margin, alternative, means or (0.0, effect), (s0, s1))
    sides = 2 if alternative == "two-sided" else 1
    # In units of the gap, so that no unit of measurement can overflow.
    spreads = (-f0 * s0 / gap, f1 * s1 / gap)
    if not 1e-100 < max(map(abs, spreads)) < 1e100:
        raise OptionError("The effect and the standard deviation cannot be in the same unit.")
    curve = PowerCurve(method, spreads, correlations, alpha, sides)
    unadjusted = replace(curve, correlations=None)
    if model is not None and (by_offset := model.validate().offset_correlation * deflation) > 0:
        # An analysis without the score still has the offset.
        exact = "schuler" if method == "marginal" else method
        unadjusted = replace(curve, method=exact, correlations=(by_offset, by_offset))
    return Assumptions(
        family=family,
        contrast="function" if callable(contrast) else contrast,
        effect=effect,
        margin=margin,
        alternative=alternative,
        means=means,
        sds=(s0, s1),
        inflation=inflation,
        deflation=deflation,
        ratio=ratio,
        dropout=dropout,
        curve=curve,
        unadjusted=unadjusted,
    )


def _family(
    family: str | None, model: object, sd: object, control_mean: float | None, contrast: Contrast
) -> str:
    if family is not None:
        check_choice("family", family, FAMILIES)
    if model is not None:
        if not isinstance(model, PrognosticModel):
            raise OptionError(
                f"model must come from prognostic_model() or load_model(), not be a "
                f"{type(model).__name__}."
            )
        if model.family == "survival":
            raise OptionError("Planning covers continuous, binary and count outcomes, not Surv.")
        if family not in (None, model.family):
            raise OptionError(f"The model's family is {model.family}. Leave family= out.")
        return model.family
    if family is not None:
        return family
    if contrast == "odds_ratio":
        return "binomial"
    if sd is not None or control_mean is None:
        return "gaussian"
    if control_mean < 1:
        return "binomial"
    warn(
        f"With control_mean={control_mean:g} and no sd=, the outcome is taken to be a Poisson "
        'count. Pass family="poisson" to confirm that, sd= for a measurement, or a risk below 1.'
    )
    return "poisson"


def _method(method: str | None, family: str, contrast: Contrast) -> str:
    is_plain = family == "gaussian" and contrast == "difference"
    if method is None:
        return "t" if is_plain else "marginal"
    check_choice("method", method, METHODS)
    if method in ("t", "guenther-schouten") and not is_plain:
        raise OptionError(
            f'method="{method}" is for a difference in a continuous outcome. '
            'Use "marginal" or "schuler".'
        )
    return method


def _means(family: str, contrast: Contrast, effect: float, control: float | None) -> Pair | None:
    if control is None:
        if family != "gaussian" or contrast != "difference":
            raise OptionError(
                "This plan needs the control arm's mean. Give control_mean= or model=."
            )
        return None
    if contrast == "odds_ratio" and family != "binomial":
        raise OptionError('contrast="odds_ratio" needs a binary outcome.')
    low = -math.inf if family == "gaussian" and contrast != "ratio" else 0
    high = 1 if family == "binomial" else math.inf
    bounds = "between 0 and 1" if high == 1 else "above 0"
    number("control_mean", control, bounds, lambda x: low < x < high)
    if callable(contrast):
        treated = _solve_for_treated(contrast, effect, control, low, high)
    elif contrast == "difference":
        treated = control + effect
    else:
        number(
            "effect", effect, f"the {contrast.replace('_', ' ')} itself, above 0", lambda x: x > 0
        )
        treated = control * effect / (1 if contrast == "ratio" else 1 + control * (effect - 1))
    if not low < treated < high:
        raise OptionError(
            f"With control_mean={control:g}, this effect gives the treated arm a mean of "
            f"{treated:g}, which must be {bounds} for a {family} outcome."
        )
    return control, treated


def _solve_for_treated(
    contrast: Any, effect: float, control: float, low: float, high: float
) -> float:
    """The treated mean nearest to the control's at which the user's contrast equals `effect`."""
    from scipy.optimize import brentq

    def excess(treated: float) -> float:
        try:
            with np.errstate(all="ignore"):
                return float(contrast(np.float64(treated), np.float64(control))) - effect
        except (ArithmeticError, ValueError):  # outside the contrast's domain
            return math.nan
        except Exception as error:
            raise OptionError(
                f"The contrast must take two means, treated then control. It raised: {error!r}"
            ) from error

    for reach in (abs(control) or 1) * 2.0 ** np.arange(-20, 60):
        for end in (max(control - reach, low + 1e-12), min(control + reach, high - 1e-12)):
            if excess(control) * excess(end) <= 0 and math.isfinite(excess(control) - excess(end)):
                return float(brentq(excess, control, end, xtol=1e-14 * reach))
    raise OptionError(f"No mean in the treated arm makes the contrast {effect:g}.")


def _sds(family: str, sd: Any, means: Pair | None) -> Pair:
    if sd is not None:
        control, treated = _pair("sd", sd, "above 0", lambda x: x > 0)
        if means is None or is_pair(sd):
            return control, treated
        return control, _moved_sd(family, control, *means)
    if family == "gaussian" or means is None:
        raise OptionError(
            "A continuous outcome needs sd= or model=. A binary or count one needs control_mean=."
        )
    m0, m1 = (mean * (1 - mean) if family == "binomial" else mean for mean in means)
    return math.sqrt(m0), math.sqrt(m1)


def _moved_sd(family: str, sd: float, mean: float, new_mean: float) -> float:
    """The standard deviation once the mean has moved."""
    if family == "gaussian" or new_mean <= 0:
        return sd
    if family == "binomial":
        return sd * math.sqrt(new_mean * (1 - new_mean) / (mean * (1 - mean)))
    # Scaling everyone's rate scales Poisson noise by the factor, and the excess by its square.
    factor, excess = new_mean / mean, max(sd**2 - mean, 0)
    return math.sqrt((sd**2 - excess) * factor + excess * factor**2)


def _gap(
    contrast: Contrast,
    effect: float,
    margin: float | None,
    alternative: str,
    means: Pair,
    sds: Pair,
) -> tuple[float, Pair]:
    """The effect's distance from the null on the test's scale; and ∂/∂(treated, control) mean."""
    steps = np.minimum(sds, np.abs(means) if all(means) else sds) / 10
    _, gradient, null = linearize(np.array(means), steps, np.array([[1, 0]]), contrast, margin)
    gap = (math.log(effect) if contrast in LOGGED else effect) - null
    if gap == 0:
        raise OptionError(
            f"The effect, {effect:g}, is the value under the null hypothesis, so no trial can "
            "detect it. For non-inferiority, give margin=."
        )
    if alternative == ("less" if gap > 0 else "greater"):
        raise OptionError(
            f'alternative="{alternative}", but the effect, {effect:g}, lies on the other side of '
            "the null value. Check the signs of the effect and the margin."
        )
    return abs(gap), (float(gradient[0, 0]), float(gradient[0, 1]))
