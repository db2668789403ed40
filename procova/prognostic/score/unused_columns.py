"""What a model keeps of the columns that it did not use, since a trial may name one as its arm."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from procova.formula.values import Level

_SEVERAL = ""


@dataclass(frozen=True)
class UnusedColumns:
    """A pickle holds neither their names nor their values, only enough to repeat the check."""

    levels: Mapping[str, tuple[Level, ...]] = field(default_factory=dict)
    # By the hash of a column's name: one byte of the hash of its only value, or _SEVERAL.
    sealed: Mapping[str, str] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        sealed = dict(self.sealed)
        for name, levels in self.levels.items():
            if given := [level for level in levels if str(level).strip()]:
                sealed[_hash(name)] = _mark(given[0]) if len(given) == 1 else _SEVERAL
        return UnusedColumns, ({}, sealed)

    def sealed_as_other_than(self, name: str, level: Level) -> bool:
        """Whether a column that has been through a pickle had any value but `level`."""
        return bool(self.sealed) and self.sealed.get(_hash(name), _mark(level)) != _mark(level)


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def _mark(level: Level) -> str:
    """The same for every spelling that `match_level` accepts."""
    text = str(level).lower()
    return _hash({"true": "1", "false": "0"}.get(text, text))[:2]
