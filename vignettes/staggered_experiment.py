# %% [markdown]
# # A staggered experiment: does it work, when, and for whom?
#
# Three hundred patients are seen at five visits. Each is randomized to start treatment at one of
# them, or never. The data is simulated, so we know the truth: the treatment adds 4 points, but only
# for patients whose `marker` is above 60, and it takes two visits to get there.

# %%
import matplotlib.pyplot as plt

from procova import datasets, fit_panel

visits = datasets.simulated_panel()
print(visits.head(10))

# %% [markdown]
# ## Is there any effect?
#
# `fit_panel` learns the effects from the outcomes and covariates, without looking at who started
# when. The test then shuffles the starts. Since the model cannot tell the real starts from shuffled
# ones, the p-value is exact, however wrong the model is.

# %%
panel = fit_panel("Y ~ age + sex + marker", visits, unit="id", time="period", start="start")
print(panel.summary())

# %% [markdown]
# On the left are the average effects by lag, over the middle 95% of the model's effects for single
# patients. On the right, the observed statistic stands apart from those of the shuffled starts.

# %%
panel.plot()
plt.show()

# %% [markdown]
# The other statistics are exact too. They differ only in their power.

# %%
for statistic in ("likelihood", "aipw", "cdm", "dm", "split"):
    print(f"{statistic:<11} p = {panel.test(statistic=statistic).pvalue:.4f}")

# %% [markdown]
# ## When does it act?
#
# There is truly no effect at lag 0, the visit of the start. A test of that lag must not see the
# later visits, which give the starts away. So by default each comparison refits the model without
# them. `refit=False` skips this, and is marked as not exact.

# %%
for refit in (True, False):
    test = panel.test(lag=0, refit=refit)
    print(f"refit={refit!s:<6} p = {test.pvalue:.4f}, exact: {test.exact}")

# %% [markdown]
# Two visits later the effect is there. Each cohort is compared with the patients still untreated.

# %%
test = panel.test(lag=2)
print(test.summary())
test.plot()
plt.show()

# %% [markdown]
# ## For whom?
#
# `subgroups` looks for a threshold in one covariate. The search does not see the starts either, so
# both groups can be tested on the same data. It errs on purpose toward a threshold that keeps
# affected patients out of the unaffected group, so expect one below 60.

# %%
groups = panel.subgroups(by="marker")
print(groups[["units", "larger_fitted_effect", "p_value", "exact"]])

# %% [markdown]
# ## How large?
#
# Had the protocol named the patients with a marker above 60, we could describe their effect alone.
# These intervals are large-sample ones. The truth is 0, 2, and then 4.

# %%
responders = fit_panel("Y ~ age + sex", visits[visits["marker"] > 60])
print(responders.tidy().round(2))

# %% [markdown]
# For the others, inverting the exact test bounds any effect that is common to them all.

# %%
low, high = fit_panel("Y ~ age + sex", visits[visits["marker"] <= 60]).conf_int()
print(f"95% interval: {low:.2f} to {high:.2f}")
