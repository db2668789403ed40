"""How well predictions fit outcomes, with intervals that assume no distribution."""

import numpy as np

from procova.errors import FitError
from procova.estimation.arrays import Array
from procova.estimation.families import Family
from procova.estimation.inference import Inference, exponentiated, infer, standard_errors
from procova.estimation.regression import fit_regression


def correlation(x: Array, y: Array) -> Inference:
    """Pearson's, tested for being positive, with a two-sided interval made on Fisher's scale."""
    u, v = ((each - each.mean()) / each.std() for each in (x, y))
    r = np.clip(np.mean(u * v, keepdims=True), -1 + 1e-15, 1 - 1e-15)
    influence = (u * v - r * (u**2 + v**2) / 2) / (1 - r**2)
    z = infer(np.arctanh(r), _error_of_mean(influence), len(x) - 2)
    limits = np.tanh(z.conf_low), np.tanh(z.conf_high)
    p_value = infer(z.estimate, z.std_error, len(x) - 2, alternative="greater").p_value
    return Inference(r, z.std_error * (1 - r**2), z.statistic, p_value, *limits)


def prediction_error(predicted: Array, outcome: Array) -> Inference:
    """The root mean squared error, tested against that of the outcome's own mean."""
    squares, df = (outcome - predicted) ** 2, len(outcome) - 1
    mean = np.maximum(squares.mean(keepdims=True), 1e-300)
    table = exponentiated(infer(np.log(mean) / 2, _error_of_mean(squares / mean) / 2, df))
    gain = (squares - (outcome - outcome.mean()) ** 2) / outcome.var()
    test = infer(gain.mean(keepdims=True), _error_of_mean(gain), df)
    return table._replace(statistic=test.statistic, p_value=test.p_value)


def calibration(
    score: Array, outcome: Array, family: Family, offset: Array
) -> tuple[Inference, Inference]:
    """The slope on the score, tested against 1; and the intercept with the slope held at 1."""
    ones = np.ones((len(outcome), 1))
    tables = []
    for design, known, null in [
        (np.column_stack([ones, score]), offset, 1),
        (ones, offset + score, 0),
    ]:
        fit = fit_regression(design, outcome, family, offset=known)
        if not fit.converged:
            raise FitError(
                "The calibration cannot be estimated, because the score is constant or separates "
                "the outcomes perfectly. Validate on more rows."
            )
        root, df = fit.covariance_root(design), len(outcome) - design.shape[1]
        error = standard_errors(root @ root.T)[-1:] * np.sqrt(len(outcome) / df)
        tables.append(infer(fit.rule.coefficients[-1:], np.maximum(error, 1e-300), df, null=null))
    return tables[0], tables[1]


def limits_of_means(means: Array, errors: Array, sizes: Array, family: str) -> tuple[Array, Array]:
    """95% limits for the means of small groups, which for events may hold none."""
    table = infer(means, np.maximum(errors, 1e-100), sizes.min() - 1)
    if family not in ("binomial", "poisson"):
        return table.conf_low, table.conf_high
    # Score intervals: the roots of (mean − m)² = z² v(m)/n, with v(m) = m − m² or m.
    k = infer(np.zeros(()), np.ones(()), None).conf_high ** 2 / sizes
    a = 1 + k * (family == "binomial")
    middle = (means + k / 2) / a
    reach = np.sqrt(np.maximum(middle**2 - means**2 / a, 0))
    if family == "binomial":
        return middle - reach, middle + reach
    # Counts may be overdispersed, so take whichever interval is wider.
    return np.clip(table.conf_low, 0, middle - reach), np.maximum(table.conf_high, middle + reach)


def _error_of_mean(values: Array) -> Array:
    return np.asarray(np.maximum(values.std(ddof=1, keepdims=True) / np.sqrt(len(values)), 1e-100))
