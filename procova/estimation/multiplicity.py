"""p-values and intervals that allow for several comparisons."""

from typing import Literal, get_args

import numpy as np
from scipy import special

from procova.errors import check_choice
from procova.estimation.arrays import Array
from procova.estimation.inference import Inference, critical_value, standard_errors

Adjustment = Literal["holm", "bonferroni", "dunnett"]
DIRECTIONS, GROUPS = 2**17, 2**10


def adjusted(
    table: Inference,
    covariance: Array,
    df: Array | float | None,
    adjust: Adjustment | None,
    *,
    alpha: float,
    alternative: str,
) -> Inference:
    """`table` is on the scale of the test, and only the correlations in `covariance` matter.

    Holm's method has no intervals, so it leaves them as they are.
    """
    if adjust is None:
        return table
    check_choice("adjust", adjust, get_args(Adjustment))
    p, count = table.p_value, len(table.p_value)
    if count == 1:
        return table
    if adjust == "holm":
        order, holm = np.argsort(p), np.empty(count)
        holm[order] = np.maximum.accumulate(p[order] * np.arange(count, 0, -1))
        return table._replace(p_value=np.minimum(holm, 1))
    sides = 2 if alternative == "two-sided" else 1
    each_df = np.broadcast_to(np.inf if df is None else df, count).astype(float)
    bound, reach = np.minimum(count * p, 1), critical_value(alpha / sides / count, each_df)
    if adjust == "dunnett":
        largest = _Largest(covariance, two_sided=sides == 2)
        signed = {"greater": table.statistic, "less": -table.statistic}
        seen = signed.get(alternative, np.abs(table.statistic))
        bound = np.clip(list(map(largest.tail, seen, each_df)), p, bound)
        quantiles = {each: largest.quantile(alpha, each) for each in set(each_df)}
        reach = np.array([quantiles[each] for each in each_df])
    low, high = table.estimate - reach * table.std_error, table.estimate + reach * table.std_error
    return table._replace(
        p_value=bound,
        conf_low=table.conf_low if alternative == "less" else low,
        conf_high=table.conf_high if alternative == "greater" else high,
    )


class _Largest:
    """The law of the largest of k correlated t statistics, whose correlation may be singular.

    T = A u R, where AA' is the correlation, u is uniform on the sphere and R²/k is F(k, df). Only
    the direction u is integrated numerically, on fixed points, so the result has no seed.
    """

    def __init__(self, covariance: Array, *, two_sided: bool) -> None:
        errors = standard_errors(covariance)
        correlation = covariance / np.outer(errors, errors)
        order = np.argsort(np.abs(correlation).sum(axis=0).round(9), kind="stable")  # not by label
        values, vectors = np.linalg.eigh(correlation[np.ix_(order, order)])
        root = vectors * np.sqrt(np.where(values > 1e-12, values, 0)) @ vectors.T
        self.count = len(root)
        along = _directions(self.count) @ root
        reach = np.sort((np.abs(along) if two_sided else along).max(axis=1))
        self.reach = reach.reshape(GROUPS, -1).mean(axis=1)

    def tail(self, value: float, df: float) -> float:
        """P(largest > value)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            square = np.nan_to_num((value / self.reach) ** 2)
        if np.isinf(df):
            beyond = special.chdtrc(self.count, square)
        else:
            beyond = special.fdtrc(self.count, df, square / self.count)
        if value > 0:
            return float(np.where(self.reach > 0, beyond, 0).mean())
        return float(np.where(self.reach >= 0, 1, 1 - beyond).mean())

    def quantile(self, alpha: float, df: float) -> float:
        from scipy.optimize import brentq

        bonferroni = float(critical_value(alpha / 2 / self.count, df))
        return float(brentq(lambda x: self.tail(x, df) - alpha, -1, 2 * bonferroni, xtol=1e-12))


def _directions(count: int) -> Array:
    if count == 2:
        angles = (np.arange(DIRECTIONS) + 0.5) * 2 * np.pi / DIRECTIONS
        return np.column_stack([np.cos(angles), np.sin(angles)])
    from scipy.stats import qmc

    points = special.ndtri(qmc.Sobol(count, seed=0).random(DIRECTIONS).clip(1e-12))
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))
