# %% [markdown]
# # Which covariance to use
#
# procova reports two. "Fixed" takes the score as given, and "estimated" also counts the error of
# learning it. A simulation shows when the choice matters. Scenario D-5 of Seya and Taguri (2026) is
# a hard case: the linear score is wrong, the effect varies, and the historical controls differ from
# the trial's.

# %%
import matplotlib.pyplot as plt
import pandas as pd

from procova import simulate

study = simulate("D-5", n=400, n_historical=[100, 400, 1600, 4000], replicates=6000)
print(study.summary())

# %% [markdown]
# ## For the treatment effect, either
#
# Both intervals cover the effect in 94% to 96% of trials, however few the historical controls. The
# arm is randomized, so an error in the score falls on both arms alike.
#
# ## For the intercept and the slope, the estimated one
#
# Their targets are those of the score that unlimited historical data would give. The fixed interval
# ignores how far our score is from that one. The estimated interval allows for it, but it too needs
# a large historical sample: a noisy score flattens the slope, and no variance repairs a bias.

# %%
study.plot()
plt.show()

# %% [markdown]
# ## In a small trial, `hc` matters more
#
# With 40 participants the default HC0 interval can be short, as it is in scenario B-1. The same
# seed gives the same trials, so the rows differ only in the correction.

# %%
rows = {
    hc: simulate("B-1", n=40, n_historical=160, hc=hc, replicates=10_000).table.iloc[1]
    for hc in ("HC0", "HC1", "HC2", "HC3")
}
measures = ["coverage_fixed", "coverage_estimated", "coverage_estimated_mcse", "power"]
print(pd.DataFrame(rows).T[measures].astype(float).round(3))

# %% [markdown]
# So keep the default, estimated covariance: it costs almost nothing for the effect, and it is the
# only one to trust for the other coefficients. Below about 50 participants an arm, add `hc="HC2"`
# or `hc="HC3"`. Use the fixed one to match a program that knows no other.
