"""Each arm's mean and standard deviation, from the control's and the effect."""

import math
from typing import Any

import numpy as np

from procova.errors import OptionError
from procova.estimation.contrasts import Contrast
from procova.estimation.power import Pair
from procova.prognostic.planning.arguments import is_pair, number, pair


def arm_means(family: str, contrast: Contrast, effect: float, control: float | None) -> Pair | None:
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


def arm_sds(family: str, sd: Any, means: Pair | None) -> Pair:
    if sd is not None:
        control, treated = pair("sd", sd, "above 0", lambda x: x > 0)
        if means is None or is_pair(sd):
            return control, treated
        return control, moved_sd(family, control, *means)
    if family == "gaussian" or means is None:
        raise OptionError(
            "A continuous outcome needs sd= or model=. A binary or count one needs control_mean=."
        )
    m0, m1 = (mean * (1 - mean) if family == "binomial" else mean for mean in means)
    return math.sqrt(m0), math.sqrt(m1)


def moved_sd(family: str, sd: float, mean: float, new_mean: float) -> float:
    """The standard deviation once the mean has moved."""
    if family == "gaussian" or new_mean <= 0:
        return sd
    if family == "binomial":
        return sd * math.sqrt(new_mean * (1 - new_mean) / (mean * (1 - mean)))
    # Scaling everyone's rate scales Poisson noise by the factor, and the excess by its square.
    factor, excess = new_mean / mean, max(sd**2 - mean, 0)
    return math.sqrt((sd**2 - excess) * factor + excess * factor**2)
