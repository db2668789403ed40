import io
import pickle

import numpy as np
import pytest

from procova import procova, two_stage
from tests.prognostic.test_results import RESULTS
from tests.support.checks import assert_close
from tests.support.trials import people

TRIAL, HISTORICAL = people(120), people(300, arms=1)


def prose(checks):
    return " ".join(str(checks).split())


def test_shifts_and_extrapolation_by_hand():
    trial = TRIAL.assign(w1=TRIAL.w1 + 2.5)
    fit = procova("y ~ A + prog(w1 + w2 + site)", trial, HISTORICAL)
    checks = fit.diagnostics()
    samples = {
        "prog": (fit.score, fit.prognostic.predict(HISTORICAL)),
        "w1": (trial.w1, HISTORICAL.w1),
        "w2": (trial.w2, HISTORICAL.w2),
    }
    for name, (own, past) in samples.items():
        shift = (own.mean() - past.mean()) / np.sqrt((own.var() + past.var()) / 2)
        assert_close(
            checks.covariates.loc[name][:5], [own.mean(), past.mean(), own.std(), past.std(), shift]
        )
        # The stored range is rounded outward, by at most a tenth of a standard deviation.
        beyond = [
            (~own.between(past.min() - pad, past.max() + pad)).sum() for pad in (past.std() / 10, 0)
        ]
        assert beyond[0] <= checks.covariates.loc[name, "outside"] <= beyond[1]
    assert_close(
        checks.covariates.loc["site: north"][:2],
        [(f.site == "north").mean() for f in (trial, HISTORICAL)],
    )
    assert checks.extrapolated[trial.w1 > HISTORICAL.w1.max() + 0.1].all()
    assert "differs clearly from the historical data in prog and w1" in prose(checks)
    assert "extrapolated for" in prose(checks)
    assert "Notes" not in prose(
        procova("y ~ A + prog(w1 + w2 + site)", TRIAL, HISTORICAL).diagnostics()
    )


def test_correlations_and_effects():
    fit = procova("y ~ A + prog(w1 + w2)", TRIAL, HISTORICAL)
    checks = fit.diagnostics()
    assert_close(checks.correlations["estimate"], TRIAL.groupby("A").y.corr(fit.score))
    assert_close(checks.effects.loc["adjusted"], fit.effect())
    assert_close(checks.effects.loc["unadjusted"], procova("y ~ A", TRIAL).effect())


@pytest.mark.parametrize(
    ("formula", "options", "tolerance"),
    [
        ("y ~ A + prog(w1 + w2) + x", {}, 1e-9),
        ("y ~ A * prog(w1 + w2)", {}, 0.02),
        ("event ~ A + prog(w1 + w2)", {"family": "binomial"}, 0.02),
        ("Surv(time, status) ~ A + prog(w1 + w2)", {}, 0.06),
    ],
)
def test_influence_is_what_leaving_a_row_out_does(formula, options, tolerance):
    trial = people(180, arms=3)

    def effect(frame):
        fit = procova(formula, frame, HISTORICAL, **options)
        return (fit.tidy() if "Surv" in formula else fit.effect()).to_numpy().T[:2]

    estimate, error = effect(trial)
    influence = procova(formula, trial, HISTORICAL, **options).diagnostics().influence
    for row in range(0, 180, 9):
        change = (estimate - effect(trial.drop(index=row))[0]) / error
        assert list(influence.loc[row]) == pytest.approx(change, abs=tolerance)


def test_a_mistyped_outcome_is_found_by_its_index():
    trial = TRIAL.assign(y=TRIAL.y.mask(TRIAL.index == 17, 40)).rename(index="P{}".format)
    checks = procova("y ~ A + w1", trial).diagnostics()
    assert checks.influence["1 vs 0"].abs().idxmax() == "P17"
    assert "with 1 row" in prose(checks)


@pytest.mark.parametrize("name", sorted(set(RESULTS) - {"model"}))
def test_every_fit_has_diagnostics_and_a_plot(name):
    fit = RESULTS[name]()
    checks = pickle.loads(pickle.dumps(fit.diagnostics()))
    assert max(map(len, str(checks).splitlines())) <= 80
    assert "nan" not in str(checks).split()
    axes = fit.plot().axes
    assert len(axes) == (2 if fit.prognostic is None else 4)
    assert_close(axes[0].lines[1].get_xdata(), fit.effect()["estimate"])


def test_labels_stay_text_in_a_plot():
    labels = np.array([r"$\nonsense{$", "_hidden"])
    figure = procova(
        "y ~ A + prog(w1)",
        TRIAL.assign(A=labels[TRIAL.A]),
        HISTORICAL[["y", "w1"]],
        control=labels[0],
    ).plot()
    figure.savefig(io.BytesIO(), dpi=30)
    assert len(figure.axes[2].get_legend().get_texts()) == 2


def test_a_two_stage_result_plots_both_intervals():
    fit = two_stage(
        lambda t, x: x - t, lambda b, t, y: y - t - b, TRIAL.x, TRIAL.y, theta0=0, beta0=0
    )
    fixed, estimated = (each.get_segments()[0][:, 0] for each in fit.plot().axes[0].collections)
    assert_close(
        [fixed, estimated], [fit.conf_int(cov_type=kind).iloc[0] for kind in ("fixed", "estimated")]
    )


def test_a_level_that_was_rare_is_not_hidden():
    trial, past = (
        f.assign(site=f.site.mask(f.index < n, "west")) for f, n in [(TRIAL, 30), (HISTORICAL, 3)]
    )
    table = procova("y ~ A + prog(w1 + site)", trial, past).diagnostics().covariates
    assert_close(table.loc["site: (rare or new levels)"][:2], [30 / 120, 3 / 300])


def test_a_discrete_score_is_plotted_by_its_values():
    trial = TRIAL.sort_values("event")
    figure = procova("event ~ A + prog(I(w1 > 0))", trial, HISTORICAL, family="binomial").plot()
    controls = trial[trial.A == 0]
    assert_close(
        figure.axes[2].lines[0].get_ydata(), controls.groupby(controls.w1 > 0).event.mean()
    )
