"""Turn a regression that cannot be fitted into a message in the user's terms."""

import numpy as np

from procova.errors import FitError, counted, listed, warn
from procova.estimation.arrays import Array, is_finite
from procova.estimation.regression import Regression
from procova.formula.design import Design
from procova.formula.table import Table

# Below this, large-sample intervals are noticeably short.
FEW_ROWS_PER_COEFFICIENT = 15


def check_enough_rows(design: Design, table: Table) -> None:
    if len(table) <= design.size:
        raise FitError(
            f"The model for the {table.role} data has {counted(design.size, 'coefficient')} but "
            f"only {counted(len(table), 'usable row')}. It needs more rows than coefficients."
            f"{design.widest() or ' Use fewer terms.'}"
        )


def warn_redundant(names: list[str], role: str) -> None:
    warn(
        f"Dropped {listed(names)} from the model for the {role} data, as R would: redundant, "
        "being constant or collinear with earlier terms."
    )


def check_converged(fit: Regression, matrix: Array, names: list[str], role: str) -> None:
    if fit.converged:
        return
    if fit.separating_step.any():
        reach = np.abs(fit.separating_step) * np.ptp(matrix, axis=0)
        culprits = [names[i] for i in np.argsort(-reach) if reach[i] > 1e-3 * reach.max()]
        way_out = ', or pass learner="ridge"' if role == "historical" else ""
        raise FitError(
            f"The {role} data shows separation: {listed(culprits or names)} can predict the "
            "outcome perfectly in some rows (a level with no events, say), so a coefficient is "
            f"infinite. Merge rare levels, or remove the term{way_out}."
        )
    raise FitError(
        f"The {fit.family.name} model for the {role} data did not converge. Look for extreme "
        "values of a covariate, and for an offset that is not on the link scale; or use fewer "
        "terms."
    )


def rounding_error(outcome: Array) -> float:
    """A residual no larger than this is an exact fit."""
    low, high = float(outcome.min()), float(outcome.max())
    return 1e-10 * (high - low) + 1e-15 * max(high, -low)


def check_representable(role: str, *arrays: Array | None) -> None:
    if not all(array is None or is_finite(array) for array in arrays):
        raise FitError(
            f"The {role} data holds numbers too large or too small for their variances to be "
            "computed. Rescale the outcome or the covariates."
        )
