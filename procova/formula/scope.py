"""The caller's variables, which a formula written in Python sees as it would in R."""

import inspect
from collections import ChainMap
from collections.abc import Iterator, Mapping, Set
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from procova.errors import DataError, quoted
from procova.formula.nodes import Name, Node
from procova.formula.table import Table

_VECTORS = (list, tuple, np.ndarray, pd.Index, pd.Series, pd.Categorical)


@dataclass(frozen=True)
class Scope:
    variables: Mapping[str, Any]
    trusted: bool = True

    def column_list(self, name: str, table: Table) -> tuple[str, ...] | None:
        """The column names that `name` stands for, if it is a list of text or names a column."""
        value = self.variables.get(name)
        if isinstance(value, str) and value in table:
            return (value,)
        if isinstance(value, Set):  # a dict's keys too
            value = sorted(value, key=str)
        if isinstance(value, _VECTORS) and getattr(value, "ndim", 1) == 1:
            return tuple(map(str, value)) if all(isinstance(v, str) for v in value) else None
        return None

    def own_function(self, name: str) -> bool:
        """Whether the caller defined `name`, rather than imported it (math.log, patsy.bs)."""
        value = self.variables.get(name)
        home = getattr(value, "__globals__", {}).get("__name__", 0)
        return bool(home == self.variables.get("__name__"))

    def with_vectors(self, table: Table, nodes: list[Node]) -> Table:
        """Add as columns the caller's vectors that have one value for each row."""
        names = {part.name for node in nodes for part in node.walk() if isinstance(part, Name)}
        for name in sorted(names):
            value = self.variables.get(name)
            if name in table or not isinstance(value, _VECTORS):
                continue
            if getattr(value, "ndim", 1) != 1 or len(value) != len(table):
                continue
            if isinstance(value, pd.Series) and not value.index.equals(table.index):
                raise DataError(
                    f"{quoted(name)} is a Series whose index is not that of the {table.role} "
                    "data, so its rows may not line up. Add it to the frame as a column."
                )
            table = table.adding(name, pd.Series(value))
        return table


RESTRICTED = Scope({}, trusted=False)
"""For a formula from a file or a command line: columns, literals and documented functions."""


_chosen: ContextVar[Scope | None] = ContextVar("scope", default=None)


@contextmanager
def using_scope(scope: Scope) -> Iterator[None]:
    """For front doors, whose own variables are not their user's."""
    token = _chosen.set(scope)
    try:
        yield
    finally:
        _chosen.reset(token)


def caller_scope() -> Scope:
    """The scope of whoever called the function that calls this."""
    frame = inspect.currentframe()
    for _ in range(2):
        frame = frame.f_back if frame else None
    if (chosen := _chosen.get()) or frame is None:  # there is no frame in a call from R or C
        return chosen or Scope({})
    layers = [frame.f_locals]
    # A comprehension or lambda holds only the outer variables that its own code mentions.
    while frame.f_code.co_name in ("<listcomp>", "<dictcomp>", "<genexpr>", "<lambda>"):
        if frame.f_back is None or frame.f_back.f_globals is not frame.f_globals:
            break
        frame = frame.f_back
        layers.append(frame.f_locals)
    return Scope(ChainMap(*layers, frame.f_globals))


class Captures(dict[str, Any]):
    """The caller's values that one variable uses."""

    def __reduce__(self) -> tuple[Any, ...]:
        # Results are picklable even when the formula uses a lambda or a local function.
        import cloudpickle

        return _restored, (cloudpickle.dumps(dict(self)) if self else None,)


def _restored(pickled: bytes | None) -> Captures:
    import pickle

    return Captures(pickle.loads(pickled) if pickled else {})
