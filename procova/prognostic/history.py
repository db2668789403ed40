"""What a model knows of the historical data: the rows themselves, or what a file says of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from procova.formula.missing import Source
from procova.formula.values import Level
from procova.prognostic.profile import Profile
from procova.prognostic.validation import Validation


@dataclass(frozen=True)
class Rows:
    """For a model fitted in this process."""

    source: Source
    learner: Any  # unfitted, to be cross-validated
    seed: int
    # The values of each unused column that could be an arm, which only the trial will tell.
    other_levels: Mapping[str, tuple[Level, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class Record:
    """For a model read from a file."""

    content: dict[str, Any]
    profile: Profile
    validation: Validation | None
    path: Path | None = None
