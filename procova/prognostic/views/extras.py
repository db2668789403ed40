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
