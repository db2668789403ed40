"""A design's matrix as a frame, for a learner that asks for its columns by name."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from procova.estimation.arrays import Array
from procova.formula.values import Level


@dataclass(frozen=True)
class NamedColumns:
    names: tuple[str, ...]
    factors: Mapping[str, tuple[Level, ...]]  # each is turned back from indicators into labels
    order: Sequence[str] | None = None

    @property
    def offered(self) -> list[str]:
        return [*self.names, *(f for f in self.factors if self._indicators(f).count(None) < 2)]

    def choosing(self, asked: Collection[str], order: Sequence[str] | None) -> "NamedColumns":
        """A factor that is not asked for by its own name stays as indicators."""
        wanted = set(asked).intersection(self.offered)
        factors = {name: levels for name, levels in self.factors.items() if name in wanted}
        return replace(self, factors=factors, order=order)

    def __call__(self, features: Array) -> pd.DataFrame:
        frame = pd.DataFrame(features, columns=list(self.names))
        for factor, levels in self.factors.items():
            # The level with no column is the one that is left when every indicator is 0.
            otherwise = np.full(len(frame), 0.5)
            weights = [frame.pop(name) if name else otherwise for name in self._indicators(factor)]
            frame[factor] = np.asarray(levels)[np.argmax(np.array(weights), axis=0)]
        return frame if self.order is None else frame[list(self.order)]

    def _indicators(self, factor: str) -> list[str | None]:
        pairs = ((f"{factor}[T.{level}]", f"{factor}[{level}]") for level in self.factors[factor])
        return [next((name for name in pair if name in self.names), None) for pair in pairs]
