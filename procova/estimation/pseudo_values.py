"""Pseudo-values of a Kaplan-Meier curve's area or height, from one sort and cumulative sums."""

import numpy as np

from procova.estimation.arrays import Array, Mask
from procova.estimation.survival import TIE_TOLERANCE, RiskSets


def pseudo_values(time: Array, event: Mask, horizon: float, *, area: bool) -> Array:
    """The estimate plus n φ_i, for one arm. Σφ² is Greenwood's variance.

    φ_i = −Σ_{t ≤ horizon} K(t) (1[i fails at t] − 1[i is at risk] d/Y)/(Y − d), where K(t) is the
    area from t to the horizon, or the curve's height at the horizon.
    """
    sets = RiskSets(time, np.zeros(len(time), dtype=np.intp))
    event = event & reached(time, horizon)
    at_risk, events = sets.at_risk(event | True), sets.count(event)
    curve = np.cumprod(1 - events / at_risk)
    if area:
        times = np.full(len(events), float(horizon))
        np.minimum.at(times, sets.of_row, time)
        weights = np.cumsum((curve * np.diff(times, append=horizon))[::-1])[::-1]
        estimate = times[0] + weights[0]
    else:
        weights, estimate = np.full(len(curve), curve[-1]), curve[-1]
    weights = weights / np.maximum(at_risk - events, 1)  # where Y = d, K is 0
    influence = sets.accumulated(weights * events / at_risk) - event * weights[sets.of_row]
    return np.asarray(estimate + len(time) * influence)


def reached(time: Array | float, horizon: float) -> Mask:
    """Whether each time is at or before the horizon, but for rounding."""
    return np.asarray(time <= horizon * (1 + TIE_TOLERANCE))
