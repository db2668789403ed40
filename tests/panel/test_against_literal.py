"""Each estimator and statistic against a slow, literal version, or against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, stats

from procova import fit_panel
from procova.panel import masked
from procova.panel.mixture import fit_mixture
from procova.panel.moments import Penalties, moment_forms, unsigned_effects
from procova.panel.regressions import Regressor
from procova.panel.result import fit_of
from procova.panel.splitting import fit_split
from tests.support import panels
from tests.support.checks import assert_close
from tests.support.panels import FORMULA, NEVER, g_matrix, panel_frame, wide

STARTS = (1, 2, 2, 3, 3, 4, NEVER)
FRAME = panel_frame(n=70, starts=STARTS, effects=(2, 1.5, 1, 1))
Y, A, X = wide(FRAME)
R = panels.residuals(Y, X)
COHORTS = np.unique(A)
SHARES = np.array([np.mean(each == A) for each in COHORTS])
G = np.array([g_matrix(each, A, 4) for each in COHORTS])
PAIRS = [(t, s) for t in range(4) for s in range(t)]


def literal_moments(tau):
    """Σ_a π_a τ_{t−a} τ_{s−a} − δ_t δ_s, with periods from 0."""
    delta = [sum(SHARES[a] * tau[t - a] for a in range(t + 1)) for t in range(4)]
    return [
        sum(SHARES[a] * tau[t - a] * tau[s - a] for a in range(s + 1)) - delta[t] * delta[s]
        for t, s in PAIRS
    ]


def penalty(coefficients):
    return ((coefficients**2).sum() + 100 * (np.diff(coefficients, axis=0) ** 2).sum()) / 2


def log_prior(covariance):
    """Of the shrinkage toward I with the weight of 5 units."""
    return -2.5 * (np.linalg.slogdet(covariance)[1] + np.trace(np.linalg.inv(covariance)))


def test_the_moments_are_the_papers():
    schedule = fit_of(fit_panel(FORMULA, FRAME)).experiment.schedule
    tau = np.array([0.3, -1.0, 2.0, 0.7])
    forms = moment_forms(schedule.exposure(), SHARES, constant=False)
    assert_close(forms @ tau @ tau, literal_moments(tau))


@pytest.mark.parametrize("statistic", ["likelihood", "aipw", "dm", "cdm"])
def test_the_statistics_are_the_papers(statistic):
    panel = fit_panel(FORMULA, FRAME, method="parametric")
    # The likelihood is reported for residuals with a standard deviation of 1.
    scale = R.std() if statistic == "likelihood" else 1
    arrays = (A, Y / scale, R / scale, panel.cate.to_numpy() / scale)
    overall = panel.test(statistic=statistic, draws=1)
    assert_close(overall.statistic, panels.global_statistic(statistic, *arrays))
    expected = panels.pair_statistic(statistic, 2, 1, *arrays)
    if statistic == "aipw":  # a lag test averages the effects over the compared units
        tau = panel.cate[1].to_numpy()
        expected += tau[(A == 2) | (A > 3)].mean() - tau.mean()
    pair = panel.test(statistic=statistic, start=2, lag=1, refit=False, draws=1)
    assert_close(pair.statistic, expected)


def test_a_stratified_difference_in_means_averages_the_strata():
    test = fit_panel(FORMULA, FRAME, strata="site").test(statistic="dm", start=2, lag=0, draws=1)
    rows = FRAME[(FRAME["period"] == 2) & (FRAME["start"] != 1)]
    means = rows.groupby(["site", rows["start"] == 2])["Y"].mean().unstack()
    sizes = rows.groupby("site").size()
    assert_close(test.statistic, np.average(means[True] - means[False], weights=sizes))


def test_constant_effects_are_slopes_with_the_best_fitting_sign():
    panel = fit_panel(FORMULA, FRAME, method="moments", effects="constant", learner="linear")
    squares = R**2 - panels.residuals(R**2, X)
    treated = np.cumsum(SHARES[:4])
    sizes = np.sqrt(np.maximum(np.polyfit(treated * (1 - treated), squares.T, 1)[0], 0))

    def misfit(residual, effect):
        return min(np.sum((residual - g @ np.full(4, effect)) ** 2) for g in G)

    signed = [
        min((size, -size), key=lambda e, r=r: misfit(r, e))
        for r, size in zip(R, sizes, strict=True)
    ]
    assert min(signed) < 0 < max(signed)
    np.testing.assert_allclose(panel.cate, np.tile(signed, (4, 1)).T, atol=1e-9)
    options = {"method": "moments", "effects": "constant", "learner": "linear", "sign": -1}
    np.testing.assert_allclose(fit_panel(FORMULA, FRAME, **options).cate[0], -sizes, atol=1e-9)


def test_the_parametric_fit_minimizes_the_loss_summed_over_units():
    products = np.column_stack([R[:, t] * R[:, s] for t, s in PAIRS]) / R.var()

    def errors(coefficients):
        effects = X @ coefficients.reshape(4, 3).T
        misfit = np.array(literal_moments(effects.T)).T - products
        return np.append(misfit, 0.1 * effects / np.sqrt(len(X)))

    view = fit_of(fit_panel(FORMULA, FRAME)).experiment.blind()
    fitted, _ = unsigned_effects(view, R / R.std(), Regressor("linear"), False, True, Penalties())
    ours = np.linalg.lstsq(X, fitted)[0].T.ravel()
    near, from_truth = (
        optimize.least_squares(errors, start, xtol=1e-14, ftol=1e-14)
        for start in (ours + 0.01, np.tile([1.0, 0.5, 0], 4))
    )
    np.testing.assert_allclose(ours, near.x, atol=1e-5)
    assert near.cost <= from_truth.cost + 1e-9


def test_the_split_estimator_is_the_papers():
    panel = fit_panel(FORMULA, FRAME)
    half = np.arange(70) % 2 == 0
    fit = fit_split(fit_of(panel).experiment.blind(half), half, fit_of(panel).settings)

    def m(t, lag):
        target = R[:, t - 1] * ((t - lag == A) - SHARES[t - lag - 1])
        return X @ np.linalg.lstsq(X[half], target[half])[0]

    for lag in range(4):
        estimates = [
            m(t, lag) / SHARES[t - lag - 1] + sum(m(t, j) for j in range(t)) / SHARES[t:].sum()
            for t in range(lag + 1, 5)
        ]
        assert_close(fit.scale * fit.effects[0, :, lag], np.mean(estimates, axis=0), 1e-7)


def test_em_is_the_literal_em_with_strata_and_revealed_units():
    experiment = fit_of(fit_panel(FORMULA, FRAME, strata="site", revealed="z < 0.2")).experiment
    view, residual = experiment.blind(), R / R.std()
    sites = FRAME.groupby("id")["site"].first().to_numpy()
    # Unit i's mean in cohort a is designs[i, a] @ vec(C).
    designs = np.array(
        [
            [np.kron(g_matrix(a, A[sites == site], 4), phi) for a in COHORTS]
            for site, phi in zip(sites, view.features, strict=True)
        ]
    )
    prior = np.array([[np.mean(A[sites == site] == a) for a in COHORTS] for site in sites])
    prior[X[:, 2] < 0.2] = (A[:, None] == COHORTS)[X[:, 2] < 0.2]
    steps = np.kron(np.diff(np.eye(4), axis=0), np.eye(3))
    c, covariance = np.tile([0.5, 0, 0], 4), (residual.T @ residual + 5 * np.eye(4)) / 75
    for _ in range(3):
        errors = residual[:, None] - designs @ c
        weights = prior * stats.multivariate_normal(cov=covariance).pdf(errors)
        weights /= weights.sum(axis=1, keepdims=True)
        left = np.einsum("ia,iatk,ts->iask", weights, designs, np.linalg.inv(covariance))
        normal = np.einsum("iask,iasm->km", left, designs) + np.eye(12) + 100 * steps.T @ steps
        c = np.linalg.solve(normal, np.einsum("iask,is->k", left, residual))
        errors = residual[:, None] - designs @ c
        covariance = (np.einsum("ia,iat,ias->ts", weights, errors, errors) + 5 * np.eye(4)) / 75
    ours = fit_mixture(view, residual, experiment.schedule.exposure(), 0.5, iterations=3)
    np.testing.assert_allclose(ours.effects, view.features @ c.reshape(4, 3).T, atol=1e-10)
    assert_close(ours.log_densities, stats.multivariate_normal(cov=covariance).logpdf(errors))


def test_the_masked_em_ends_at_the_maximum_of_the_masked_likelihood(monkeypatch):
    monkeypatch.setattr(masked, "ITERATIONS", 200)
    experiment = fit_of(fit_panel("Y ~ x", FRAME)).experiment
    comparison = next(c for c in experiment.schedule.comparisons() if c[:2] == (1, 1))
    hidden, shown, phi = (A == 2) | (A > 3), [0, 2], experiment.features
    chance = np.mean(A[hidden] == 2)
    scale = panels.residuals(Y[:, shown], phi).std()
    lags = np.arange(1, 5) - A[~hidden, None]

    def parts(theta):
        b, c, root = theta[:8].reshape(4, 2), theta[8:16].reshape(4, 2), np.zeros((4, 4))
        root[np.tril_indices(4)] = theta[16:]
        covariance, errors, effects = root @ root.T, Y / scale - phi @ b.T, phi @ c.T
        own = np.take_along_axis(effects[~hidden], lags.clip(0).astype(int), 1) * (lags >= 0)
        known = stats.multivariate_normal(cov=covariance).logpdf(errors[~hidden] - own).sum()
        margin = stats.multivariate_normal(cov=covariance[np.ix_(shown, shown)])
        untreated = margin.logpdf(errors[hidden][:, shown])
        treated = margin.logpdf(errors[hidden][:, shown] - effects[hidden, 1:2] * [0, 1])
        mixed = np.logaddexp(np.log(chance) + treated, np.log(1 - chance) + untreated).sum()
        return -(known + mixed + log_prior(covariance) - penalty(c)), treated - untreated

    start = np.concatenate([np.zeros(16), np.eye(4)[np.tril_indices(4)]])
    best = optimize.minimize(lambda theta: parts(theta)[0], start, method="L-BFGS-B", tol=1e-12)
    view, chances = experiment.masked(comparison, hidden), np.full(hidden.sum(), chance)
    ours = masked.fit_masked(view, comparison, chances, Regressor("linear"), constant=False)
    np.testing.assert_allclose(ours.log_ratios[0], parts(best.x)[1], atol=2e-3)


def test_a_lag_test_combines_its_starts_in_chains():
    panel = fit_panel(FORMULA, panel_frame(starts=(1, 2, 3, 4, 5, NEVER), periods=5))
    test = panel.test(lag=1, draws=99)
    p = {t: panel.test(lag=1, start=t, draws=99).pvalue for t in range(1, 5)}
    assert test.tidy()["p_value"].tolist() == list(p.values())
    chains = [stats.combine_pvalues([p[t], p[t + 2]]) for t in (1, 2)]
    assert_close(test.pvalue, min(1, 2 * min(each.pvalue for each in chains)))
    assert_close(test.statistic, max(each.statistic for each in chains))
    by_start = panel.test(start=3, draws=99)
    assert_close(by_start.pvalue, min(1, 3 * by_start.tidy()["p_value"].min()))


@pytest.mark.parametrize("strata", [None, "site"])
@pytest.mark.parametrize("starts", [STARTS, (2, 3, 4), (3, NEVER)])
def test_the_event_study_is_two_way_fixed_effects(starts, strata):
    frame = panel_frame(n=42, starts=starts)
    ours = fit_panel(FORMULA, frame, strata=strata).event_study()
    assert -1 not in ours.index
    assert (ours.index[0] == frame["period"].sub(frame["start"]).min()) == (NEVER in starts)
    events = pd.DataFrame({k: frame["period"] - frame["start"] == k for k in ours.index})
    periods = frame["period"].astype(str) + (frame["site"] if strata else "")
    fixed = [pd.get_dummies(frame["id"]), pd.get_dummies(periods[frame["period"] > 1])]
    design = pd.concat([events, *fixed], axis=1).astype(float).fillna(0).to_numpy()
    clusters = {"groups": frame["id"], "use_correction": False}
    peer = sm.OLS(frame["Y"].to_numpy(), design).fit(cov_type="cluster", cov_kwds=clusters)
    factor = 42 / 41 * (len(frame) - 1) / (len(frame) - (design.shape[1] - 41))
    assert_close(ours["estimate"], peer.params[: len(ours)], 1e-8)
    assert_close(ours["std_error"], peer.bse[: len(ours)] * np.sqrt(factor), 1e-8)


def test_an_average_effect_is_an_analysis_of_covariance():
    frame = panel_frame(starts=(3, NEVER))
    ours = fit_panel(FORMULA, frame, design="single", strata="site").tidy()
    units = frame.pivot(index="id", columns="period", values="Y").add_prefix("Y")
    units = units.join(frame.groupby("id").first()).assign(A=lambda f: 1.0 * f["start"].notna())
    for lag in (0, 1):
        peer = smf.ols(f"Y{3 + lag} ~ A + site + x + z + Y1 + Y2", units).fit(cov_type="HC2")
        assert_close(ours.loc[lag, ["estimate", "std_error"]], [peer.params["A"], peer.bse["A"]])
