# %% [markdown]
# # Generalizing a trial to the patients it excluded
#
# A drug lowered a symptom score in a trial that admitted nobody over 60. Almost half of the
# patients who would get it are older. A registry has patients of every age, with their scores
# before and after treatment, but there doctors chose who was treated. Does the drug help the old?
#
# The data is simulated, so at the end we can look at the truth.

# %%
import matplotlib.pyplot as plt
import pandas as pd

from procova import datasets, procova, sdd

trial, registry = datasets.simulated_narrow_trial()
print(pd.DataFrame({"trial": trial["age"].describe(), "registry": registry["age"].describe()}))

# %% [markdown]
# ## Two data sets, two answers
#
# Adjusted for the same covariates, the trial says that the drug lowers the score, and the registry
# that it raises it.

# %%
columns = ["estimate", "conf_low", "conf_high"]
adjusted = {
    name: procova("Y ~ T + age + severity + sex", frame).effect()[columns]
    for name, frame in {"trial": trial, "registry": registry}.items()
}
print(pd.concat(adjusted).round(2))

# %% [markdown]
# The registry's treated patients were worse off before they took anything, and the more so the
# older they were. Something that was not recorded decided who got the drug.

# %%
decade = registry["age"] // 10 * 10
print(registry.pivot_table("Y0", index=decade, columns="T").round(1))

# %% [markdown]
# ## Together
#
# Difference in differences would subtract that gap, and so assume that it stays the same size.
# `sdd()` lets the trial say how much of it to subtract, and carries that over to older patients.

# %%
fit = sdd("Y ~ T | age + severity + sex", trial, registry, pre="Y0")
print(fit.summary())

# %% [markdown]
# The weight on the treated's score before treatment is well above 1: the gap grew. The trial's
# outcomes do not contradict the fit, and no weight is at a bound. The benefit outside the trial is
# about a third of that inside, and the plot shows it fading with age.

# %%
fit.plot("age")
plt.show()

# %% [markdown]
# `predict` gives the effect for particular patients.

# %%
patients = pd.DataFrame({"age": [40, 65, 82], "severity": 5, "sex": "female"})
print(patients.assign(effect=fit.predict(patients).round(1)))

# %% [markdown]
# ## What the other methods say, and the truth
#
# For the patients outside the trial, the methods disagree by far more than their intervals. Each
# interval takes its own method's assumption as true.

# %%
print(fit.compare("outside")[columns].round(2))
print(f"\nThe truth over 60: {registry.loc[registry['age'] > 60, 'true_effect'].mean():.2f}")

# %%
curves = {"truth": registry["true_effect"], "direct": fit.predict()}
for method in ("trial", "cdd", "observational"):
    other = sdd("Y ~ T | age + severity + sex", trial, registry, pre="Y0", method=method)
    curves[method] = other.predict()
ages = registry["age"].groupby(registry["age"] // 4).transform("mean")
axes = pd.DataFrame(curves).groupby(ages).mean().plot(style={"truth": "k--"}, ylabel="Effect on Y")
axes.axvspan(trial["age"].min(), trial["age"].max(), color="0.92", zorder=0)
plt.show()

# %% [markdown]
# The trial alone carries its own effect on to the old. The registry alone is wrong at every age,
# and plain difference in differences removes only part of its error.
#
# `sdd()` works here because its assumption was built into the data: one set of weights gives the
# effect at every age. With real data, the trial can check that only up to 60. Report the effect
# outside the trial as an extrapolation, with the assumption beside it.
