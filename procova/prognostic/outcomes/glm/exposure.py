"""means(exposure=): a count's mean for a stated length of follow-up."""

import numbers

import numpy as np

from procova.errors import OptionError, quoted


def check_exposure(exposure: object, applies: bool, method: str = "sandwich") -> None:
    if not applies:
        raise OptionError(
            "exposure= applies to a count whose formula has an offset, as in "
            "Y ~ A + offset(log(years)). Leave it out."
        )
    is_number = isinstance(exposure, numbers.Real) and not isinstance(exposure, bool)
    if not (is_number and 0 < float(exposure) < np.inf):  # type: ignore[arg-type]
        raise OptionError(
            "exposure must be one positive number, in the unit of what the offset is the "
            f"logarithm of, not {quoted(exposure)}."
        )
    if method == "ye":
        raise OptionError(
            'method="ye" is for means at the observed exposures. Leave it or exposure= out.'
        )
