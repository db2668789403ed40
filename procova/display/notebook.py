"""How a result shows itself in a notebook."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from procova.display.summary import Summary


class ShownAsSummary(ABC):
    @abstractmethod
    def summary(self) -> "Summary": ...

    def _repr_html_(self) -> str:
        return self.summary().as_html()
