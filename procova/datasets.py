"""Example data: a simulated data set for each method, and the real ACTG 175 study."""

from procova.data.actg175 import actg175_split, load_actg175
from procova.data.simulated import simulated_trial
from procova.data.simulated_cohort import simulated_cohort
from procova.data.simulated_narrow_trial import simulated_narrow_trial
from procova.data.simulated_panel import simulated_panel
from procova.data.simulated_visits import simulated_visits

__all__ = [
    "actg175_split",
    "load_actg175",
    "simulated_cohort",
    "simulated_narrow_trial",
    "simulated_panel",
    "simulated_trial",
    "simulated_visits",
]
