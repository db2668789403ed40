# %% [markdown]
# # A first analysis
#
# ACTG 175 compared treatments for HIV. We take 100 patients on zidovudine alone (arm 0) and 100 who
# also had didanosine (arm 1) as a small trial, and 400 other patients from arm 0 as historical
# controls. The outcome is the CD4 count at 20 weeks. The data is downloaded on first use.

# %%
import matplotlib.pyplot as plt
import pandas as pd

from procova import datasets, procova

trial, historical = datasets.actg175_split(n_historical=400, seed=0)
print(trial.groupby("arms")[["cd40", "cd420", "age"]].mean().round(1))

# %% [markdown]
# ## Without adjustment
#
# Randomization makes the plain difference in means unbiased, but patients differ so much that it is
# noisy.

# %%
print(procova("cd420 ~ arms", trial).effect().round(3))

# %% [markdown]
# ## With a prognostic score
#
# The terms inside `prog(...)` predict the outcome in the historical controls. That prediction is
# then one covariate in the trial. The historical patients never enter the comparison itself, so a
# poor score costs precision and nothing else.

# %%
formula = "cd420 ~ arms + prog(cd40 + age + karnof + factor(strat))"
fit = procova(formula, trial, historical)
print(fit.summary())

# %% [markdown]
# The last table of the summary says how much variance the score removed. The plots show why: the
# outcome rises with the score in both arms, and no single patient carries the effect.

# %%
fit.plot()
plt.show()

# %% [markdown]
# ## The paper's Table 1
#
# The score is itself an estimate. "Fixed" standard errors ignore that, and "estimated" ones count
# it. Seya and Taguri (2026) compare the two as the historical sample shrinks. Their random split
# is not published, so the digits here differ from theirs.

# %%
parts = {}
for size in (400, 200, 100):
    each = procova(formula, *datasets.actg175_split(n_historical=size, seed=0))
    columns = {"estimate": each.params}
    for kind in ("fixed", "estimated"):
        rows = each.tidy(cov_type=kind)
        columns[f"SE {kind}"] = rows["std_error"]
        columns[f"95% CI {kind}"] = rows.apply(
            "[{0.conf_low:.2f}, {0.conf_high:.2f}]".format, axis=1
        )
    parts[size] = pd.DataFrame(columns)
table = pd.concat(parts, names=["historical", "term"]).swaplevel().loc[list(fit.params.index)]
print(table.round(2).to_string())

# %% [markdown]
# For the treatment effect the two nearly agree. For the intercept and the slope they part as the
# historical sample shrinks.

# %%
ratios = (table["SE estimated"] / table["SE fixed"]) ** 2
axes = ratios.unstack("term").sort_index().plot(marker="o", xticks=[100, 200, 400])
axes.set(xlabel="Historical controls", ylabel="Variance, estimated over fixed")
plt.show()
