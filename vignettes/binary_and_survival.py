# %% [markdown]
# # Binary and survival outcomes, with strata and several arms
#
# ACTG 175 randomized four arms within strata of earlier antiretroviral treatment. We set half of
# arm 0 aside as historical controls, and analyse the rest. An event is a halving of the CD4 count,
# AIDS or death.

# %%
import matplotlib.pyplot as plt
from statsmodels.stats.multitest import multipletests

from procova import datasets, procova

study = datasets.load_actg175()
study["arm"] = study["arms"].map({0: "ZDV", 1: "ZDV+ddI", 2: "ZDV+ddC", 3: "ddI"})
historical = study[study["arm"] == "ZDV"].groupby("strat").sample(frac=0.5, random_state=0)
trial = study.drop(historical.index)
covariates = ["cd40", "cd80", "age", "karnof", "symptom"]
print(trial.groupby(["strat", "arm"]).size().unstack())

# %% [markdown]
# ## A binary outcome
#
# Did the CD4 count fall over the first 20 weeks? No label reads as placebo, so we name the control.
# `strata=` takes out the variance that stratified blocks remove.

# %%
design = {"control": "ZDV", "strata": "strat"}
binary = procova(
    "I(cd420 < cd40) ~ arm + prog(covariates)", trial, historical, family="binomial", **design
)
print(binary.summary())

# %% [markdown]
# The effects are marginal: they compare the risks that the whole trial would have had in each arm.
# The coefficients are conditional log odds ratios, which answer another question.
#
# Any pair can be compared, and a margin turns the test into one of non-inferiority. Here the
# alternative is that an arm's risk is less than 1.25 times the other's.

# %%
pairs = binary.effect("ratio", pairs="all", margin=1.25, alternative="less", alpha=0.025)
print(pairs[["estimate", "conf_high", "p_value"]].round(3))

# %% [markdown]
# ## Time to event
#
# `Surv(...)` selects the covariate-adjusted log-rank test. Its hazard ratio estimates the same
# thing as that of a stratified Cox model with the arm alone, more precisely.

# %%
survival = procova("Surv(days, cens) ~ arm + prog(covariates)", trial, historical, **design)
print(survival.summary())

# %%
survival.plot()
plt.show()

# %% [markdown]
# Nothing is adjusted for multiplicity. With three comparisons, apply the rule in your analysis
# plan, such as Holm's.

# %%
p_values = survival.logrank.pvalue.to_frame("raw")
print(p_values.assign(holm=multipletests(p_values["raw"], method="holm")[1]))
