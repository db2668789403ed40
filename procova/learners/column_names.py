"""Give a frame to an estimator that asks for its columns by name. Any other gets an array."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from procova.errors import OptionError, listed
from procova.estimation.arrays import Array
from procova.learners.estimators import NAMING_STEP, is_frozen, learner_name, parts_of


@dataclass(frozen=True)
class _Labeller:
    names: tuple[str, ...]
    factors: Mapping[str, Sequence[Any]]  # those to turn back from indicators into labels
    order: tuple[str, ...] | None  # the columns that a fitted estimator expects

    def __call__(self, features: Array) -> pd.DataFrame:
        frame = pd.DataFrame(features, columns=list(self.names))
        for factor, levels in self.factors.items():
            indicators = _indicators(factor, levels, self.names)
            # The level with no column is the one that is left when every indicator is 0.
            weights = [frame.pop(n) if n else np.full(len(frame), 0.5) for n in indicators]
            frame[factor] = np.asarray(levels)[np.argmax(np.array(weights), axis=0)]
        return frame if self.order is None else frame[list(self.order)]


def with_column_names(
    learner: Any, names: Sequence[str], factors: Mapping[str, Sequence[Any]]
) -> Any:
    """`names` are the design's columns, and `factors` has the levels of each factor among them."""
    if isinstance(learner, str):
        return learner
    parts = list(parts_of(learner))
    fitted = (part for part in parts if is_frozen(part) and hasattr(part, "feature_names_in_"))
    order = next((tuple(part.feature_names_in_) for part in fitted), None)
    selections = [each[2] for part in parts for each in vars(part).get("transformers", ())]
    asked = [*(order or ()), *(name for each in selections for name in _names_in(each))]
    if not (asked or any(hasattr(each, "dtype_include") for each in selections)):
        return learner
    from sklearn.pipeline import Pipeline
    from sklearn.preprocessing import FunctionTransformer

    whole = {
        factor: levels
        for factor, levels in factors.items()
        if factor in asked and _indicators(factor, levels, names).count(None) < 2
    }
    if absent := [name for name in order or () if name not in names and name not in whole]:
        raise OptionError(
            f"The learner {learner_name(learner)} was fitted with {listed(absent)}, but the "
            f"formula gives it {listed(names, most=12)}. Name the same covariates in the formula."
        )
    labeller = FunctionTransformer(_Labeller(tuple(names), whole, order))
    return Pipeline([(NAMING_STEP, labeller), ("learner", learner)])


def _names_in(selection: Any) -> list[str]:
    if isinstance(selection, slice):
        selection = [selection.start, selection.stop]
    return [each for each in np.ravel(np.array(selection, dtype=object)) if isinstance(each, str)]


def _indicators(factor: str, levels: Sequence[Any], names: Sequence[str]) -> list[str | None]:
    spellings = ((f"{factor}[T.{level}]", f"{factor}[{level}]") for level in levels)
    return [next((name for name in pair if name in names), None) for pair in spellings]
