# %% [markdown]
# # Coming from R
#
# Each R call stands beside its procova twin. Those to `lm`, sandwich and estimatr are run here, so
# this needs R with those packages, and procova's extra `r`.

# %%
import matplotlib.pyplot as plt
import pandas as pd
from rpy2.robjects import r

from procova import datasets, procova, rbridge

trial, historical = datasets.simulated_trial()
trial["responded"] = trial["Y"] > 48
trial["months"] = trial["Y"].clip(upper=60) / 2
trial["relapsed"] = trial["Y"] < 60


def beside(code, fit):
    """The estimate and standard error that R's `code` gives, and ours."""
    function = r(f"function(trial, historical) {{ {code} }}")
    in_r = list(function(rbridge.to_r(trial), rbridge.to_r(historical)))
    ours = fit.effect().iloc[0][["estimate", "std_error"]]
    print(pd.DataFrame([in_r, ours.tolist()], ["R", "procova"], ours.index))


# %% [markdown]
# ## `lm` with sandwich
#
# By hand there are three steps. They give the covariance with the score taken as fixed. procova's
# default also counts the score's estimation, which these R calls do not.

# %%
beside(
    """
    trial$prog <- predict(lm(Y ~ baseline + age + stage, historical), trial)
    fit <- lm(Y ~ A + prog, trial)
    c(coef(fit)["A"], sqrt(sandwich::vcovHC(fit, type = "HC0")["A", "A"]))
    """,
    procova("Y ~ A + prog(baseline + age + stage)", trial, historical, cov_type="fixed"),
)

# %% [markdown]
# ## estimatr
#
# `lm_robust` defaults to HC2, and `sandwich::vcovHC` to HC3. procova defaults to the paper's HC0.

# %%
beside(
    """
    fit <- estimatr::lm_robust(Y ~ A + baseline + age, trial)
    c(fit$coefficients["A"], fit$std.error["A"])
    """,
    procova("Y ~ A + baseline + age", trial, hc="HC2"),
)

# %% [markdown]
# `lm_lin` centers the covariates and interacts them with the arm. The estimates are equal. The
# standard errors are not quite: `lm_lin` takes the covariates' means as known, and procova counts
# their error, which matters when the effect varies with them.

# %%
beside(
    """
    fit <- estimatr::lm_lin(Y ~ A, ~ baseline + age, trial)
    c(fit$coefficients["A"], fit$std.error["A"])
    """,
    procova("Y ~ A * (baseline + age)", trial, hc="HC2"),
)

# %% [markdown]
# ## RobinCar2
#
# These calls are not run here. `method="ye"` is RobinCar2's default variance, and the tests hold
# procova to its stored output. RobinCar2 wants the arm as a factor.
#
# ```r
# robin_lm(Y ~ A * stage + baseline, trial, treatment = A ~ pb(stage))
# robin_glm(responded ~ A + baseline, trial, treatment = A ~ sr(1), family = binomial(),
#           contrast = "log_risk_ratio")
# robin_surv(Surv(months, relapsed) ~ baseline + age, trial, treatment = A ~ sr(1))
# ```

# %%
linear = procova("Y ~ A * stage + baseline", trial, strata="stage")
binary = procova("responded ~ A + baseline", trial, family="binomial")
survival = procova("Surv(months, relapsed) ~ A + baseline + age", trial)
effects = {
    "difference": linear.effect(method="ye"),
    "risk ratio": binary.effect("ratio", method="ye"),
    "hazard ratio": survival.effect(),
}
print(pd.concat(effects).round(3).to_string())

# %% [markdown]
# ## postcard
#
# This call is not run here either. postcard has its own default learners, so expect a similar
# answer and not the same one. Its `estimand_fun` is our `contrast`, and procova takes the
# allocation from the data.
#
# ```r
# rctglm_with_prognosticscore(Y ~ A, exposure_indicator = A, exposure_prob = 0.5, data = trial,
#                             data_hist = historical, prog_formula = Y ~ baseline + age + stage)
# ```

# %%
learned = procova("Y ~ A + prog(baseline + age + stage)", trial, historical, learner="super")
print(learned.effect().round(3))

# %% [markdown]
# ## The cross-check
#
# One call reruns a whole fit in R, from the raw columns, with both covariances. Its `r_script` is
# the same program as a file for a reviewer.

# %%
fit = procova("Y ~ A * prog(baseline + age + stage)", trial, historical, hc="HC3")
check = rbridge.crosscheck(fit)
print(check)
assert check.passed

# %%
check.plot()
plt.show()
