"""The base of every result: how it shows itself in a notebook, and how it is pickled."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from procova.pickling import PickledWithRelease

if TYPE_CHECKING:
    from procova.display.summary import Summary


class ShownAsSummary(PickledWithRelease, ABC):
    @abstractmethod
    def summary(self) -> "Summary": ...

    def _repr_html_(self) -> str:
        return self.summary().as_html()
