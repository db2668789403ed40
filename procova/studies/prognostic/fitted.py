"""What a study takes from a fit: its coefficients, and each arm against the control."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from procova.errors import FitError, OptionError
from procova.estimation.contrasts import arm_pairs
from procova.estimation.inference import standard_errors
from procova.formula.arms import Arms
from procova.prognostic.trial.fit import Comparisons, TrialFit, is_ratio
from procova.studies.prognostic.tally import Fits


class Shape(NamedTuple):
    """What must be the same in two replicates for a term's name to mean the same."""

    arms: tuple[object, ...]
    references: tuple[object, ...]


class Fitted(NamedTuple):
    """Of one replicate, or of several that have the same terms."""

    shape: Shape
    coefficients: dict[str, Fits]
    effects: dict[str, Fits]
    contrast: str = "difference"  # what `effect=` means. The rows are on the scale of the test


def on_test_scale(effect: float, contrast: str) -> float:
    if contrast == "probability":
        if not 0 < effect < 1:
            raise OptionError("For an ordinal outcome, effect= is a probability. No effect is 0.5.")
        return float(special.logit(effect))
    if is_ratio(contrast) and effect <= 0:
        raise OptionError("For a Surv outcome, effect= is a hazard ratio, and above 0.")
    return math.log(effect) if is_ratio(contrast) else effect


def effect_names(arms: Arms, are_coefficients: bool) -> list[str]:
    """An effect goes under its coefficient's name, if that is the same number."""
    if are_coefficients:
        return arms.coding.names(arms.column, full=False)
    return arms.comparisons(arm_pairs(len(arms.levels)))


def fitted(fit: TrialFit) -> Fitted:
    if not fit.is_wald:
        raise FitError("An arm has no events, or only events, so there is no Wald interval.")
    estimates, names = fit.coefficients.estimates, fit.coefficients.names
    df = fit.coefficients.df_of(np.eye(len(names)))
    dfs = np.broadcast_to(np.inf if df is None else df, len(names))
    fixed = standard_errors(estimates.fixed)
    estimated = (
        fixed * np.nan if estimates.estimated is None else standard_errors(estimates.estimated)
    )
    numbers = zip(names, estimates.values, fixed, estimated, dfs, strict=True)
    coefficients = {name: Fits(*row) for name, *row in numbers if np.isfinite(row[0])}
    shape = Shape(fit.people.arms.levels, fit.reference_levels)
    return Fitted(shape, coefficients, _effects(fit), fit.estimand.contrast)


def _effects(fit: TrialFit) -> dict[str, Fits]:
    fixed, plain = fit.comparisons("fixed"), fit.unadjusted
    if np.isnan(plain.estimate).any():
        raise FitError("The model without the covariates and the score did not converge.")
    if is_ordinal := fit.estimand.contrast == "probability":
        fixed, plain = _log_odds(fixed), _log_odds(plain)
    is_estimated = fit.cov_type == "estimated"
    estimated = fit.comparisons().std_error if is_estimated else fixed.std_error * np.nan
    df, plain_df = (np.inf if each.df is None else each.df for each in (fixed, plain))
    columns = np.broadcast_arrays(*fixed[:2], estimated, df, *plain[:2], plain_df)
    labels = effect_names(fit.people.arms, fit.effects_are_coefficients or is_ordinal)
    return {label: Fits(*row) for label, row in zip(labels, np.transpose(columns), strict=True)}


def _log_odds(chances: Comparisons) -> Comparisons:
    """The scale of an ordinal outcome's tests, and of its coefficients."""
    chance, error, df = chances
    return Comparisons(special.logit(chance), error / (chance * (1 - chance)), df)
