"""An interval from a test: the smallest one that holds every value found not to be rejected."""

from collections.abc import Callable

import numpy as np

# Distances from the estimate, in standard errors. Past the last, a side counts as unbounded.
_STEPS = np.concatenate([[0.5, 1, 1.5], 2 * 1.4 ** np.arange(30)])
_ALWAYS_SEARCHED, _FARTHEST_FIRST_FIND = 5.0, 100.0
_PRECISION = 2e-3


def invert(accepts: Callable[[float], bool], estimate: float, error: float) -> tuple[float, float]:
    """NaN if every value tried is rejected. The p-value need not fall steadily with distance."""
    tried = {0.0: accepts(estimate)}
    open_sides = {-1, 1}
    for previous, step in zip([0.0, *_STEPS], _STEPS, strict=False):
        for side in sorted(open_sides):
            tried[side * step] = accepts(estimate + side * step * error)
        found = any(tried.values())
        if step > (_ALWAYS_SEARCHED if found else _FARTHEST_FIRST_FIND):
            open_sides = {s for s in open_sides if tried[s * step] or tried[s * previous]}
    accepted = [distance for distance, kept in tried.items() if kept]
    if not accepted:
        return np.nan, np.nan

    def end(inside: float, side: int) -> float:
        beyond = [each for each in tried if side * each > side * inside]
        if not beyond:
            return side * np.inf
        outside = min(beyond, key=lambda each: abs(each - inside))
        while abs(outside - inside) > _PRECISION * max(1.0, abs(inside)):
            middle = (inside + outside) / 2
            if accepts(estimate + middle * error):
                inside = middle
            else:
                outside = middle
        return float(estimate + outside * error)

    return end(min(accepted), -1), end(max(accepted), 1)
