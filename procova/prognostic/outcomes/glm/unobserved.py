"""Read an outcome that some of the analysed participants may lack."""

import numpy as np

from procova.errors import DataError, OptionError, counted, quoted
from procova.estimation.arrays import Array, Mask
from procova.formula.missing import gaps_in
from procova.prognostic.trial.fit import PreparedTrial


def read_outcome(trial: PreparedTrial) -> tuple[Array, Mask]:
    """The outcome, with `missing_outcome` or else 0 where it is missing; and where that is."""
    outcome, people, choice = trial.spec.outcome, trial.people, trial.options.missing_outcome
    rows, family = people.rows, trial.options.family
    if choice == "drop":
        return outcome.response(rows, family), np.zeros(len(rows), dtype=bool)
    unobserved = np.zeros(len(rows), dtype=bool)
    for lacking in gaps_in(rows, outcome.variables).values():
        unobserved |= lacking
    seen = np.bincount(people.codes, ~unobserved)
    if seen.min() < (2 if choice == "weight" else 1):
        raise DataError(
            f"Arm {quoted(people.arms.levels[int(seen.argmin())])} has "
            f"{counted(int(seen.min()), 'observed outcome')}, which is too few to stand for it. "
            f"Check how {outcome.label} is coded, and the subset."
        )
    values = np.full(len(rows), 0.0 if choice == "weight" else float(choice))
    is_filled = choice != "weight" and bool(unobserved.any())
    values[~unobserved] = outcome.response(
        rows.where(~unobserved), family, may_be_constant=is_filled
    )
    if choice != "weight" and not np.isin(values, (0, 1)).all():
        raise OptionError(
            f"missing_outcome={choice} is for an outcome that is 0 or 1, and {outcome.label} has "
            'other values. Say what counts as a response, or pass missing_outcome="weight".'
        )
    if np.ptp(values) == 0:
        raise DataError(f"The outcome {quoted(outcome.label)} is {values[0]:g} for everyone.")
    return values, unobserved
