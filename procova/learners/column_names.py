"""Give a frame to an estimator that asks for its columns by name. Any other gets an array."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, Protocol

import numpy as np

from procova.errors import OptionError, listed
from procova.estimation.arrays import Array
from procova.learners.estimators import NAMING_STEP, is_frozen, learner_name, parts_of


class Columns(Protocol):
    @property
    def offered(self) -> list[str]: ...

    def choosing(
        self, asked: Collection[str], order: Sequence[str] | None
    ) -> Callable[[Array], Any]:
        """What turns the features into a frame with the names asked for, in `order` if given."""


def with_column_names(learner: Any, columns: Columns) -> Any:
    if isinstance(learner, str):
        return learner
    parts = list(parts_of(learner))
    fitted = (part for part in parts if is_frozen(part) and hasattr(part, "feature_names_in_"))
    order = next((tuple(part.feature_names_in_) for part in fitted), None)
    selections = [
        each[2]
        for part in parts
        if hasattr(part, "remainder") and not is_frozen(part)
        for each in getattr(part, "transformers", ())
    ]
    asked = [*(order or ()), *(name for each in selections for name in _names_in(each))]
    if not (asked or any(hasattr(each, "dtype_include") for each in selections)):
        return learner
    if absent := [name for name in order or () if name not in columns.offered]:
        raise OptionError(
            f"The learner {learner_name(learner)} was fitted with {listed(absent)}, but the "
            f"formula gives it {listed(columns.offered, most=12)}. Name the same covariates in "
            "the formula."
        )
    from sklearn.pipeline import Pipeline
    from sklearn.preprocessing import FunctionTransformer

    naming = FunctionTransformer(columns.choosing(asked, order))
    return Pipeline([(NAMING_STEP, naming), ("learner", learner)])


def _names_in(selection: Any) -> list[str]:
    if isinstance(selection, slice):
        selection = [selection.start, selection.stop]
    return [each for each in np.ravel(np.array(selection, dtype=object)) if isinstance(each, str)]
