"""What a kind of outcome tells the cross-check."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Generic

from procova.formula.design import Design
from procova.prognostic.crosscheck.quantities import Pairing, Quantity
from procova.prognostic.views.presentation import Fit_co


@dataclass(frozen=True)
class Reference(ABC, Generic[Fit_co]):
    fit: Fit_co
    # The public result. Numbers are read from it as a user would, labels and defaults too.
    result: Any

    @property
    def design(self) -> Design | None:
        """The trial's, for the knots and centres of terms that are Python code."""
        return None

    @property
    def has_finite_coefficients(self) -> bool:
        return True

    def not_checked(self) -> list[str]:
        """What it has that R does not compute."""
        return []

    def options(self) -> dict[str, object]:
        """Its own arguments of R's procova_reference()."""
        return {}

    @abstractmethod
    def quantities(self, pairing: Pairing) -> Iterable[Quantity]:
        """Its own numbers, beyond the first stage, the coefficients and the default effect."""
