"""A plan in words and tables."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from procova.display.layout import Block, Facts, Grid, Notes
from procova.display.numbers import percent
from procova.errors import counted
from procova.estimation.power import Pair
from procova.prognostic.planning.designs import Designs, enrolment
from procova.prognostic.score.targets import TARGETS

FEWEST_EVENTS = 5
TITLES = {"adjusted": "With the score", "versus": "Other terms alone", "unadjusted": "Unadjusted"}


def plan_blocks(designs: Designs) -> list[Block]:
    has_events = designs.stated.event_probability is not None
    rows, has_clusters = [], designs.stated.cluster_size is not None
    for name, (curve, sizes) in designs.each.items():
        counts = [*sizes, sum(sizes), *([designs.events(name)] * has_events)]
        counts += [designs.clusters(name)] * has_clusters
        rows.append(
            [TITLES[name], *(f"{n:,}" for n in counts), percent(designs.power(curve, sizes))]
        )
    header = ["", "Control", "Treated", "Total", *(["Events"] * has_events)]
    header += [*["Clusters"] * has_clusters, "Power"]
    grid = Grid("Participants to enrol", header, rows, " ".join(_savings(designs)))
    return [Facts(list(_facts(designs))), grid, Notes(list(_notes(designs)))]


def _savings(designs: Designs) -> Iterator[str]:
    if not designs.is_adjusted:
        return
    stated, total = designs.stated, sum(designs.sizes)

    def saving(design: str) -> str:
        other = designs.total(design)
        return f"{counted(other - total, 'participant')} ({percent((other - total) / other)})"

    if stated.versus:
        saved = saving("versus") if designs.total("versus") > total else "nothing"
        yield f"Against adjusting for {stated.versus[0]} alone, the score saves {saved}."
    if designs.total("unadjusted") > total:
        yield f"The score saves {saving('unadjusted')} against no adjustment at all."
        if not (stated.versus or designs.interim):
            yield "A baseline value alone may save as many: to see, give model= and versus=."
    alone = designs.power(stated.unadjusted)
    yield f"Unadjusted, {total:,} participants would give {percent(alone)} power."


def _facts(designs: Designs) -> Iterator[tuple[str, str]]:
    stated, curve = designs.stated, designs.stated.curve
    yield "Outcome", TARGETS[stated.family].outcome_words
    yield (
        "Effect",
        f"{stated.effect:g} ({stated.contrast.replace('_', ' ')})",
    )
    if stated.visit:
        yield "Visit", stated.visit.visits.words(stated.visit.label)
    if stated.means:
        yield "Means", _by_arm(stated.means)
    if stated.sds:
        yield "SD", _by_arm(stated.sds) + _factor("inflation", stated.inflation)
    if stated.event_probability:
        inflated = "" if stated.inflation == 1 else f"; the SD is inflated by {stated.inflation:g}"
        yield "Events", f"seen in {percent(stated.event_probability)} of participants{inflated}"
    if curve.correlations:
        yield (
            "Correlation",
            _by_arm(curve.correlations) + _factor("deflation", stated.deflation),
        )
    if stated.versus and (other := stated.versus[1].correlations):
        yield "Other terms", f"{stated.versus[0]}, with correlation {_by_arm(other)}"
    if stated.cluster_size is not None:
        effect = f"design effect {curve.design_effect:.3g}"
        yield "Clusters", f"of {stated.cluster_size:g}, with ICC {curve.icc:g}; {effect}"
    sides = "two-sided" if curve.sides == 2 else f"one-sided ({stated.alternative})"
    margin = "" if stated.margin is None else f", against a margin of {stated.margin:g}"
    yield "Test", f"{sides} at alpha {curve.alpha:g}{margin}"
    if stated.dropout:
        yield "Dropout", percent(stated.dropout)
    yield "Method", curve.method
    if interim := designs.interim:
        yield (
            "Re-estimated",
            f"from {interim.rows:,} blinded rows; the plan was {sum(interim.planned):,}",
        )


def _notes(designs: Designs) -> Iterator[str]:
    stated, curve = designs.stated, designs.stated.curve
    if designs.is_adjusted and curve.method == "marginal":
        sharper = replace(curve, method="schuler")
        gives = f"{percent(designs.power(sharper))} power"
        if designs.target:
            gives = f"{sum(enrolment(stated, sharper, designs.target)):,} participants"
        yield (
            'Method "marginal" uses an upper bound on the variance, which can exceed the '
            "unadjusted variance although the true one will not. The large-sample variance "
            f'itself, method="schuler", gives {gives}.'
        )
    elif curve.correlations and stated.ratio != 1:
        slopes = np.multiply(curve.correlations, curve.spreads)
        if not np.isclose(*slopes):
            yield "With unequal arms that differ in spread, this assumes Y ~ A * prog(...)."
    if stated.unadjusted.correlations:
        yield "The correlation includes the offset's, which the unadjusted design keeps."
    if curve.cluster_size > 1:
        yield (
            "The clusters are taken to be of one size, and the test is t on the clusters less 2. "
            "If sizes vary with coefficient of variation c, multiply icc by 1 + c²."
        )
    if curve.cluster_size > 1 and designs.is_adjusted:
        yield (
            "The score is taken to explain the same share between clusters as within them. If it "
            "explains less between them it saves less, so give the ICC of the residuals."
        )
    if stated.visit and stated.dropout:
        yield "A mixed model also learns from dropouts' earlier visits, which this does not count."
    if stated.event_probability:
        yield (
            "The hazard ratio is that of whole arms, which is nearer to 1 than that of a Cox model "
            "with covariates. Power depends on the events, so follow up until they are reached."
        )
    if (interim := designs.interim) and interim.needed != designs.sizes:
        yield (
            f"The blinded data alone would ask for {sum(interim.needed):,} participants, but a "
            "plan is never made smaller."
        )
    yield from cautions(designs)


def cautions(designs: Designs) -> Iterator[str]:
    stated = designs.stated
    if stated.event_probability:
        rates = [stated.event_probability] * 2
    elif stated.means and stated.family != "gaussian":
        rates = [min(m, 1 - m) if stated.family == "binomial" else m for m in stated.means]
    else:
        return
    fewest = min(np.multiply(rates, designs.sizes)) * (1 - stated.dropout)
    if fewest < FEWEST_EVENTS:
        yield (
            f"One arm expects only {fewest:.1f} events (or non-events), so this large-sample "
            "power may be far too high, and an arm with none cannot be analysed. Plan for an "
            "exact test, or simulate."
        )


def _by_arm(values: Pair) -> str:
    control, treated = (f"{value:.4g}" for value in values)
    return (
        control if control == treated else f"{control} in the control arm, {treated} in the treated"
    )


def _factor(name: str, value: float) -> str:
    return "" if value == 1 else f", after {name} by {value:g}"
