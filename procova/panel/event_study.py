"""Two-way fixed effects, with errors clustered by unit: the usual baseline.

With M_i the matrix that centres unit i's observed periods and P_a cohort a's indicators of event
time, a unit's design less both sets of fixed effects is M_i (P_a − Γ_s). Γ_s solves
(Σ M_i) Γ_s = Σ M_i P_a over the units of its stratum s.
"""

import numpy as np

from procova.errors import FitError
from procova.estimation.arrays import Array, Codes, Mask
from procova.estimation.inference import Inference
from procova.estimation.scaling import root_mean_square
from procova.panel.estimates import inference
from procova.panel.experiment import Experiment


def event_study(experiment: Experiment, alpha: float) -> tuple[Codes, Inference]:
    """Returns the event times too."""
    schedule, seen = experiment.schedule, experiment.seen
    if schedule.crossover:
        raise FitError("An event study needs treatment that lasts, and a crossover's stops.")
    started = schedule.starts < schedule.periods
    since = np.arange(schedule.periods) - schedule.starts[:, None]
    # Lags first, and then leads outward, so that the earliest lead gives way if one must.
    observed = started[:, None] & (np.eye(len(started))[experiment.cohorts].T @ seen > 0)
    times = np.array(sorted(set(since[observed]) - {-1}, key=lambda t: (t < 0, abs(t))))
    paths = ((since[..., None] == times) & started[:, None, None]).astype(float)
    outcomes = _centred(experiment.outcomes - np.nanmean(experiment.outcomes, axis=0), seen)
    outcomes /= (scale := root_mean_square(outcomes))

    gram, period_effects = np.zeros((len(times), len(times))), 0
    groups: list[tuple[Codes, Array]] = []  # units of one stratum and cohort, and their P_a − Γ_s
    for stratum in _grouped(np.arange(len(seen)), experiment.strata):
        members = _grouped(stratum, experiment.cohorts)
        own = paths[[experiment.cohorts[rows[0]] for rows in members]]
        centring = np.array([_summed_centring(seen[rows]) for rows in members])
        inverse = np.linalg.pinv(centring.sum(axis=0), 1e-10, hermitian=True)
        period_effects += round(np.trace(inverse @ centring.sum(axis=0)))
        own -= inverse @ (centring @ own).sum(axis=0)
        gram += (own.mT @ centring @ own).sum(axis=0)
        outcomes[stratum] = _centred(
            outcomes[stratum] - inverse @ outcomes[stratum].sum(axis=0), seen[stratum]
        )
        groups += zip(members, own, strict=True)

    kept = _independent(gram)
    if not (times >= 0).any() or not kept[times >= 0].all():
        raise FitError(
            "An event study cannot identify the effects in this design: it needs units that "
            "never start, or periods before the starts to compare with. Use effect()."
        )
    bread = np.linalg.inv(gram[np.ix_(kept, kept)])
    estimates = bread @ sum(outcomes[rows].sum(axis=0) @ own[:, kept] for rows, own in groups)
    variances = np.zeros(len(estimates))
    for rows, own in groups:
        residuals = _centred(outcomes[rows] - own[:, kept] @ estimates, seen[rows])
        variances += ((residuals @ own[:, kept] @ bread) ** 2).sum(axis=0)
    # The usual small-sample factor, which leaves out the effects that are nested in the clusters.
    units, cells, used = len(seen), seen.sum(), len(estimates) + 1 + period_effects
    errors = np.sqrt(variances * units / (units - 1) * (cells - 1) / max(cells - used, 1))
    order = np.argsort(times := times[kept])
    dfs = np.full(len(times), units - 1.0)
    return times[order], inference(scale * estimates[order], scale * errors[order], dfs, alpha)


def _grouped(rows: Codes, labels: Codes) -> list[Codes]:
    rows = rows[np.argsort(labels[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(labels[rows])) + 1)


def _centred(values: Array, seen: Mask) -> Array:
    """M_i y_i for each unit."""
    values = np.where(seen, values, 0)
    return np.asarray(seen * (values - (values.sum(axis=1) / seen.sum(axis=1))[:, None]))


def _summed_centring(seen: Mask) -> Array:
    """Σ M_i."""
    return np.asarray(np.diag(seen.sum(axis=0)) - (seen.T / seen.sum(axis=1)) @ seen)


def _independent(gram: Array) -> Mask:
    """The columns that those before them do not determine. The design holds only 0 and 1."""
    left, kept = gram.copy(), np.zeros(len(gram), dtype=bool)
    for j in range(len(gram)):
        if left[j, j] > 1e-9 * max(gram[j, j], 1):
            kept[j] = True
            left -= np.outer(left[j], left[j] / left[j, j])
    return kept
