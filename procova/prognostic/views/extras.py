"""The further analyses that a report or the command gives on request."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Extras:
    """`report()` documents them."""

    baseline: str | Sequence[str] | None = None
    subgroups: str | Sequence[str] | None = None
    doses: Mapping[object, float] | None = None
    sensitivity: Sequence[Any] = ()
    test: Mapping[str, Any] | None = None  # the arguments of a randomization test

    @property
    def analyses(self) -> list[str]:
        """The names of those asked for that estimate or test an effect."""
        asked = {
            "the test for trend": self.doses is not None,
            "the subgroups": self.subgroups is not None,
            "the sensitivity analyses": bool(self.sensitivity),
            "the randomization test": self.test is not None,
        }
        return [name for name, is_asked in asked.items() if is_asked]
