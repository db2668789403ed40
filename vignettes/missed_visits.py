# %% [markdown]
# # Missed visits: from the mixed model to its tipping point
#
# This trial of an antidepressant measured depression (HAMD-17) at weeks 1, 2, 4 and 6, which are
# visits 4 to 7. A quarter of its 172 patients left early. The data is the DIA working group's,
# masked from Goldstein et al. (2004), and comes with the R package rbmi. To save it from R, run
# `write.csv(rbmi::antidepressant_data, "antidepressant_data.csv", row.names = FALSE)`, and put
# the file in `$PROCOVA_DATA/trials`.

# %%
import os
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from procova import procova

trial = pd.read_csv(Path(os.environ["PROCOVA_DATA"]) / "trials" / "antidepressant_data.csv")

# %% [markdown]
# ## The primary analysis
#
# The term `us(VISIT | PATIENT)` makes this a mixed model for repeated measures. It uses every
# visit that was made, and takes the others as missing at random. This trial has no historical
# controls; with them, `prog(...) * VISIT` would add a score for each visit.

# %%
fit = procova("CHANGE ~ THERAPY * VISIT + BASVAL * VISIT + us(VISIT | PATIENT)", trial)
print(fit.summary())
fit.plot()
plt.show()

# %% [markdown]
# ## If the drug stops working when it is stopped
#
# Missing at random supposes that those who left the drug arm went on as if they had stayed on it.
# The reference-based strategies suppose less. Under jump to reference they lose all the benefit,
# and under copy increments they keep what they had and gain no more.

# %%
imputed = {strategy: fit.impute(strategy) for strategy in ["MAR", "CIR", "CR", "JR"]}
last = pd.concat({name: each.effect(visit=7) for name, each in imputed.items()})
print(last[["estimate", "std_error", "p_value"]].round(3))

# %% [markdown]
# The effect shrinks from -2.80 to -2.13, and its standard error shrinks with it, so the p-value
# hardly moves. That is the estimate's true variance over repeated trials: imputing both arms from
# the placebo arm makes them more alike. Rubin's rules instead let the missing data cost
# information. The analysis plan must choose between the two.

# %%
print(fit.impute("JR", inference="rubin").summary(visit=7))

# %% [markdown]
# ## The tipping point
#
# How much worse than missing at random would the drug arm's dropouts have to be for the effect to
# stop being significant? The right panel also moves the placebo arm's dropouts.

# %%
tipping = fit.tipping_point("MAR", visit=7)
print(tipping.summary())
tipping.plot()
plt.show()

# %% [markdown]
# Whether a shift of that size is plausible is a clinical question. The report sets all of this
# beside the primary analysis.

# %%
fit.report("antidepressant.html", visit=7, sensitivity=[imputed["JR"], imputed["CIR"], tipping])
