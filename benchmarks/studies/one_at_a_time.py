"""Run a study whose replicates cannot be batched."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from procova.errors import ProcovaError
from procova.studies.runner import Results


@dataclass(frozen=True)
class OneAtATime:
    """A cell's work, from a function that runs one replicate and returns named numbers.

    Each name gets a row for every replicate that succeeded, and "failures" the others' messages.
    """

    replicate: Callable[[np.random.Generator], Mapping[str, ArrayLike]]

    def __call__(self, random: np.random.Generator, count: int) -> Results:
        done, failures = [], []
        for stream in random.spawn(count):
            try:
                done.append(self.replicate(stream))
            except ProcovaError as error:
                failures.append(str(error))
        names = done[0] if done else ()
        results = {name: np.array([each[name] for each in done]) for name in names}
        return results | {"failures": np.array(failures, dtype=str)}
