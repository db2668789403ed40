# %% [markdown]
# # A treatment that looks harmful, and is not
#
# In this simulated cohort the treatment adds exactly 3 to the outcome. But nobody was randomized:
# the sicker patients were the likelier to be treated.

# %%
import matplotlib.pyplot as plt
import pandas as pd
from sklearn.neighbors import KNeighborsClassifier

from procova import FitError, ate, datasets

cohort = datasets.simulated_cohort(8000, confounding=1.5)
print(cohort.groupby("D")[["Y", "severity", "age"]].mean().round(1))

# %% [markdown]
# ## Adjusting
#
# The treated do worse, and they also started worse. After `|` we list what was measured before
# treatment. `ate` learns the outcome and the chance of treatment from these, always on other
# patients than the ones it predicts.

# %%
formula = "Y ~ D | severity + age + bmi + sex + stage"
est = ate(formula, cohort)
print(est.summary())

# %% [markdown]
# The sign turns round. Before believing that, look at the overlap and the balance: both arms must
# occur at every level of risk, and the weights should make the arms alike.

# %%
est.plot()
plt.show()

# %% [markdown]
# ## When the propensities are noisy
#
# Ten nearest neighbours make a poor model of treatment. It says that some treated patients had no
# chance of being treated, and DML would divide by that 0.

# %%
noisy = KNeighborsClassifier(10)
try:
    ate(formula, cohort, method="dml", propensity_learner=noisy)
except FitError as error:
    print(error)


# %% [markdown]
# Trimming gives a number, but a far less precise one. RCL never divides by a propensity, and the
# calibrated method repairs them first. Both lose almost nothing.


# %%
def three_methods(predictions):
    fits = {
        "Trimmed DML": ate(formula, cohort, predictions=predictions, method="dml", trim=0.01),
        "RCL": ate(formula, cohort, predictions=predictions, method="rcl"),
        "Calibrated": ate(formula, cohort, predictions=predictions),
    }
    table = pd.concat({name: fit.effect() for name, fit in fits.items()}).droplevel("comparison")
    return table[["estimate", "std_error", "conf_low", "conf_high"]]


rough = ate(formula, cohort, propensity_learner=noisy).predictions
with_noise = three_methods(rough)
print(with_noise.round(2))

# %% [markdown]
# ## When the outcome model is wrong
#
# RCL pays for that stability. Keep the good propensities, but take the outcome from a model that
# knows nothing of severity. The two doubly robust methods recover. RCL does not, and its interval
# gives no hint of it.

# %%
blind = ate("Y ~ D | age + bmi + sex + stage", cohort).predictions["outcome"]
wrong = est.predictions | {"outcome": blind}
with_wrong_outcome = three_methods(wrong)
print(with_wrong_outcome.round(2))

# %%
figure, panels = plt.subplots(1, 2, figsize=(9, 2.8), sharey=True, layout="constrained")
tables = {"Noisy propensities": with_noise, "Outcome model omits severity": with_wrong_outcome}
for axes, (title, table) in zip(panels, tables.items(), strict=True):
    axes.hlines(table.index, table["conf_low"], table["conf_high"])
    axes.plot(table["estimate"], table.index, "o")
    axes.axvline(3, color="grey", linestyle="--")
    axes.set(title=title, xlabel="Effect, with its 95% interval (the truth is 3)")
    axes.margins(y=0.3)
plt.show()

# %% [markdown]
# The balance table gives a clue: RCL's weights leave the arms apart in severity, and rely on the
# outcome model to close the gap.

# %%
balances = {
    method: ate(formula, cohort, predictions=wrong, method=method).balance()["weighted"]
    for method in ("rcl", "calibrated")
}
print(pd.DataFrame({"unweighted": est.balance()["unweighted"], **balances}).round(2))

# %% [markdown]
# So choose RCL when you trust the outcome model and not the propensities. Otherwise keep the
# default.
#
# ## Three doses, and a binary outcome
#
# `event` is a poor outcome, `Y` below 45. The risk ratios compare everyone under one dose with
# everyone under another.

# %%
doses = ate(
    "event ~ D | severity + age + bmi + sex + stage", datasets.simulated_cohort(4000, arms=3)
)
print(doses.means()[["estimate", "conf_low", "conf_high"]].round(3))
print(doses.effect("ratio", pairs="all")[["estimate", "conf_low", "conf_high"]].round(2))
