"""Slow, plain versions of the methods, written from their definitions and sharing no code."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from procova import two_stage

INVERSE_LINKS = {"gaussian": lambda eta: eta, "binomial": expit, "poisson": np.exp}


def stacked(family, first, second, design, arms, center, offsets=(0, 0)):
    """Coefficients, arm means and the score's mean, as one set of estimating equations.

    `first` and `second` are (W, y) for each sample, and `design(arm, score)` builds the trial's.
    """
    g, (w_past, y_past), (w, y) = INVERSE_LINKS[family], first, second
    levels = np.unique(arms)
    k = design(arms, w[:, 0]).shape[1]

    def first_stage(theta, _):
        return w_past * (y_past - g(w_past @ theta + offsets[0]))[:, None]

    def second_stage(parameters, theta, _):
        beta, means, score_mean = parameters[:k], parameters[k:-1], parameters[-1]
        score = w @ theta - (score_mean if center else 0)
        x = design(arms, score)
        under = [g(design(np.full(len(y), a), score) @ beta + offsets[1]) for a in levels]
        residuals = y - g(x @ beta + offsets[1])
        return np.column_stack(
            [x * residuals[:, None], np.transpose(under) - means, w @ theta - score_mean]
        )

    start = np.zeros(k + len(levels) + 1)
    return two_stage(
        first_stage, second_stage, None, None, theta0=np.zeros(w.shape[1]), beta0=start
    )


def martingale_residuals(time, event):
    hazard = [sum(event[time == t]) / sum(time >= t) for t in np.unique(time)]
    return event - np.array([np.sum(hazard, where=np.unique(time) <= own) for own in time])


def log_rank(time, event, arm, x, strata):
    """The adjusted statistic, log hazard ratio and standard error, one event time at a time."""
    n, share = len(time), arm.mean()

    def pieces(b, ties):
        score, information, derived = 0, 0, np.zeros(n)
        for z in np.unique(strata):
            for t in np.unique(time[(strata == z) & (event == 1)]):
                at_risk = (strata == z) & (time >= t)
                fails = at_risk & (time == t) & (event == 1)
                total, d = np.exp(b * arm[at_risk]).sum(), fails.sum()
                p = np.exp(b) * arm[at_risk].sum() / total
                c = (total - d) / (total - 1) if ties and total > 1 else 1
                score += arm[fails].sum() - d * p
                information += c * d * p * (1 - p)
                derived += np.where(arm, 1 - p, p) * (fails - at_risk * np.exp(b * arm) * d / total)
        return score / n, information / n, derived

    def centred(groups):
        return np.array([x[i] - x[groups == groups[i]].mean(axis=0) for i in range(n)])

    def adjustment(derived):
        cells, within = centred(2 * strata + arm), centred(strata)
        gamma = [np.linalg.lstsq(cells[arm == a], derived[arm == a])[0] for a in (0, 1)]
        s = sum(np.mean(strata == z) * np.cov(x[strata == z].T) for z in np.unique(strata))
        shift = ((within[arm == 1] @ gamma[1]).sum() - (within[arm == 0] @ gamma[0]).sum()) / n
        return shift, share * (1 - share) * sum(gamma) @ np.atleast_2d(s) @ sum(gamma)

    score, information, derived = pieces(0, ties=True)
    shift, gain = adjustment(derived)
    statistic = np.sqrt(n) * (score - shift) / np.sqrt(information - gain)
    shift, gain = adjustment(pieces(brentq(lambda b: pieces(b, False)[0], -5, 5), False)[2])
    estimate = brentq(lambda b: pieces(b, False)[0] - shift, -5, 5)
    information = pieces(estimate, False)[1]
    return statistic, estimate, np.sqrt((information - gain) / n) / information
