"""How far the HC0 error of a difference in standardized means can be trusted."""

import numpy as np

from procova.estimation.arrays import Array, diagonal, gram
from procova.estimation.regression import Regression
from procova.estimation.second_stage import FULL_LEVERAGE, SecondStage, Trial


def hc0_reliability(trial: Trial, fit: Regression, stage: SecondStage) -> tuple[Array, Array]:
    """For each arm against the control: HC3's error over HC0's, and Bell and McCaffrey's df.

    With l_i = G'Bx_i, a_i = l_i² w_i/(1 − h_i) and Q = B Σ a_i w_i x_i x_i',
    df = (Σ a_i(1 − h_i))² / (Σ a_i²(1 − 2h_i) + tr Q²).
    """
    whitened, weights = fit.whiten(trial.design), fit.working_weights
    h = np.where(stage.leverage > FULL_LEVERAGE, 0, stage.leverage)[:, None]  # its residual is 0
    reach = whitened @ (stage.to_means[:, 1:] - stage.to_means[:, :1])
    plain = stage.mean_influence[:, 1:] - stage.mean_influence[:, :1]
    both = np.concatenate([plain, plain + reach * fit.weighted_residuals[:, None] * h / (1 - h)], 1)
    parts = both if trial.uncorrelated is None else trial.uncorrelated(both)
    hc0, hc3 = np.sqrt(diagonal(gram(parts / np.abs(parts).max()))).reshape(2, -1)

    a = (reach / np.abs(reach).max(axis=0)) ** 2 * weights[:, None] / (1 - h)
    traces = [(gram(whitened * np.sqrt(each * weights)[:, None]) ** 2).sum() for each in a.T]
    return hc3 / hc0, (a * (1 - h)).sum(axis=0) ** 2 / ((a**2 * (1 - 2 * h)).sum(axis=0) + traces)
