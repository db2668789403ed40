"""Learn the effects from a view, by whichever method was chosen."""

from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from procova.estimation.arrays import Array
from procova.estimation.scaling import root_mean_square
from procova.panel.experiment import View
from procova.panel.mixture import FIRST_INTERCEPTS, fit_mixture
from procova.panel.moments import Penalties, unsigned_effects
from procova.panel.regressions import Regressor
from procova.panel.signs import with_best_fitting_sign, with_known_sign, with_learned_sign

PanelMethod = Literal["mixture", "moments", "parametric"]
METHODS: tuple[PanelMethod, ...] = get_args(PanelMethod)
Effects = Literal["lagged", "constant"]
EFFECTS: tuple[Effects, ...] = get_args(Effects)


@dataclass(frozen=True)
class Settings:
    method: PanelMethod
    constant: bool
    regressor: Regressor
    sign: int | None = None
    penalties: Penalties = field(default_factory=Penalties)


@dataclass(frozen=True)
class EffectFit:
    """Residuals and effects are in multiples of `scale`. The likeliest candidate comes first."""

    scale: float
    residuals: Array
    effects: Array  # candidates by units by lags
    own_effects: Array  # one for each unit, to find subgroups by
    log_densities: Array | None = None  # the mixture's: candidates by units by cohorts
    conditioning: float | None = None


def fit_effects(view: View, settings: Settings) -> EffectFit:
    """Everything that the global test learns. `view` holds no start that the test shuffles."""
    residuals = settings.regressor.residuals(view.features, view.outcomes, view.strata)
    scale = root_mean_square(residuals)
    residuals = residuals / scale
    exposure = view.schedule.exposure(settings.constant)
    repeats = view.schedule.lag_count if settings.constant else 1

    if settings.method == "mixture":
        fits = [fit_mixture(view, residuals, exposure, each) for each in FIRST_INTERCEPTS]
        # In a symmetric design the two are equally likely, and rounding must not choose.
        if fits[1].log_likelihood > fits[0].log_likelihood + 1e-8 * len(residuals):
            fits.reverse()
        effects = np.repeat([fit.effects for fit in fits], repeats, axis=-1)
        densities = np.array([fit.log_densities for fit in fits])
        return EffectFit(scale, residuals, effects, fits[0].own_effects, densities)

    parametric = settings.method == "parametric"
    unsigned, conditioning = unsigned_effects(
        view, residuals, settings.regressor, settings.constant, parametric, settings.penalties
    )
    if settings.sign is not None:
        signed = with_known_sign(unsigned, settings.sign)
    elif view.known.any():
        signed = with_learned_sign(view, residuals, exposure, unsigned)
    else:
        signed = with_best_fitting_sign(view, residuals, exposure, unsigned)
    effects = np.repeat(signed[None], repeats, axis=-1)
    return EffectFit(scale, residuals, effects, signed.mean(axis=1), conditioning=conditioning)
