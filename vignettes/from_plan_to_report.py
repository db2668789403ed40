# %% [markdown]
# # From historical data to the final report
#
# A score earns a smaller trial only if it is fixed before anyone is unblinded. This follows one
# study through: validate the score, size the trial, lock the model, and report. It writes
# `model.json` and `report.html` to the current folder.

# %%
import matplotlib.pyplot as plt

from procova import datasets, load_model, power, procova, prognostic_model, sample_size, simulate

historical = datasets.simulated_trial(n_historical=800, seed=1)[1]
covariates = ["baseline", "age", "bmi", "sex", "stage"]

# %% [markdown]
# ## How good is the score?
#
# What counts is its correlation with the outcome in patients it has not seen.

# %%
model = prognostic_model("Y ~ covariates", historical)
validation = model.validate()
print(validation.summary())

# %%
validation.plot()
plt.show()

# %% [markdown]
# ## How many participants?
#
# We want 90% power for a difference of 3. The new trial's patients may be less predictable than the
# historical ones, so `deflation` discounts the correlation by a tenth.

# %%
plan = sample_size(3, model=model, power=0.9, deflation=0.9)
print(plan.summary())

# %%
plan.plot()
plt.show()

# %% [markdown]
# What if the score turns out weaker still, or useless?

# %%
for kept in (1, 0.9, 0.7, 0):
    reached = power(3, plan.n_total, model=model, deflation=kept).power
    print(f"With {kept:4.0%} of the correlation, the power is {reached:.0%}.")

# %% [markdown]
# Resampling the historical controls checks the plan with no formula for power. It has no discount,
# so it should come near the first line above.

# %%
sizes = {"n": plan.n_total, "n_historical": 400, "replicates": 200}
print(simulate(historical, formula="Y ~ A + prog(covariates)", effect=3, **sizes))

# %% [markdown]
# ## Lock it
#
# The file holds the coefficients and their covariance, and no patient's row. Quote its fingerprint
# in the analysis plan: a file that was edited does not load.

# %%
model.save("model.json")
print(model.fingerprint)

# %% [markdown]
# ## After the trial
#
# The analysis needs only the trial's data and that file. The report is one page for a colleague,
# with the flow of participants, the plots, a methods paragraph and the fingerprint.

# %%
trial = datasets.simulated_trial(n=plan.n_total, seed=2)[0]
fit = procova("Y ~ A + prog()", trial, load_model("model.json"))
print(fit.summary())
fit.report("report.html")
