"""Warnings that a trial is too small or too sparse for its intervals."""

import numpy as np

from procova.errors import joined, quoted, warn
from procova.estimation.small_samples import hc0_reliability
from procova.prognostic.outcomes.glm.fit import GlmFit

# Beyond either, HC0 covered about 91% in simulations, and HC3 96%. See docs/validation.md.
LARGEST_RATIO, FEWEST_DF = 1.06, 60
# The degrees of freedom are at least about 1/leverage, so neither limit can be passed.
HARMLESS_LEVERAGE = 0.01
FEWEST_EVENTS = 5


def warn_if_hc0_is_short(fit: GlmFit) -> None:
    if fit.hc != "HC0" or fit.second.leverage.max() < HARMLESS_LEVERAGE:
        return
    with np.errstate(all="ignore"):
        ratios, dfs = hc0_reliability(fit.arrays, fit.regression, fit.second)
    reasons = []
    if ratios.max() > LARGEST_RATIO:
        reasons.append(f"HC3's standard error of the effect is {ratios.max() - 1:.0%} larger")
    if dfs.min() < FEWEST_DF:
        reasons.append(f"its standard error has only about {dfs.min():.0f} degrees of freedom")
    if reasons:
        warn(f'The HC0 interval may be too short in this trial: {joined(reasons)}. Pass hc="HC3".')


def warn_if_few_events(fit: GlmFit) -> None:
    """A linear model of a 0/1 outcome has nothing else to stop it."""
    outcome, people = fit.outcome, fit.people
    if fit.family != "gaussian" or ((outcome != 0) & (outcome != 1)).any():
        return
    events = np.bincount(people.codes, outcome)
    for word, counts in {"events": events, "non-events": people.sizes - events}.items():
        if counts.min() < FEWEST_EVENTS:
            arm = quoted(people.arms.levels[int(counts.argmin())])
            way_out = "Plan an exact method"
            if not counts.min():
                way_out = 'Pass family="binomial", which then gives a score interval'
            warn(
                f"Arm {arm} has {counts.min():.0f} {word}. With fewer than {FEWEST_EVENTS}, a "
                f"large-sample interval can be far too short. {way_out}."
            )
