"""What a study takes from a fit: its coefficients, and each arm against the control."""

from typing import NamedTuple

import numpy as np

from procova.errors import FitError
from procova.estimation.contrasts import arm_pairs
from procova.estimation.inference import standard_errors
from procova.formula.arms import Arms
from procova.prognostic.trial.fit import TrialFit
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
    is_ratio: bool = False


def effect_names(arms: Arms, are_coefficients: bool) -> list[str]:
    """An effect goes under its coefficient's name, if that is the same number."""
    if are_coefficients:
        return arms.coding.names(arms.column, full=False)
    return arms.comparisons(arm_pairs(len(arms.levels)))


def fitted(fit: TrialFit) -> Fitted:
    if not fit.is_wald:
        raise FitError("An arm has no events, or only events, so there is no Wald interval.")
    estimates, df = fit.coefficients.estimates, fit.coefficients.df or np.inf
    fixed = standard_errors(estimates.fixed)
    estimated = (
        fixed * np.nan if estimates.estimated is None else standard_errors(estimates.estimated)
    )
    numbers = zip(fit.coefficients.names, estimates.values, fixed, estimated, strict=True)
    coefficients = {name: Fits(b, f, e, df) for name, b, f, e in numbers if np.isfinite(b)}
    shape = Shape(fit.people.arms.levels, fit.reference_levels)
    return Fitted(shape, coefficients, _effects(fit), fit.estimand.is_ratio)


def _effects(fit: TrialFit) -> dict[str, Fits]:
    fixed, plain = fit.comparisons("fixed"), fit.unadjusted
    is_estimated = fit.cov_type == "estimated"
    estimated = fit.comparisons().std_error if is_estimated else fixed.std_error * np.nan
    df, plain_df = (np.inf if each.df is None else each.df for each in (fixed, plain))
    columns = np.broadcast_arrays(*fixed[:2], estimated, df, *plain[:2], plain_df)
    labels = effect_names(fit.people.arms, fit.effects_are_coefficients)
    return {label: Fits(*row) for label, row in zip(labels, np.transpose(columns), strict=True)}
