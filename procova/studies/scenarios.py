"""The 36 scenarios of Seya and Taguri (2026), section 5.1."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from procova.estimation.arrays import Array, Codes

COVARIATES = tuple(f"W{number}" for number in range(1, 8))
EFFECT = 0.835  # exact in A and C, and close in B and D
_SLOPES = np.array([1, 4.1, 1.4, -1.5, 1.5, -1, 1])


@dataclass(frozen=True)
class Draw:
    covariates: Array  # (..., n, 7)
    arms: Codes
    outcome: Array
    control_mean: Array  # the true prognostic score

    def columns(self) -> dict[str, Array | Codes]:
        """One draw, as a frame."""
        named = dict(zip(COVARIATES, self.covariates.T, strict=True))
        return {"Y": self.outcome, "A": self.arms, **named}


@dataclass(frozen=True)
class Scenario:
    """A and B are linear under control, C and D not; in B and D the effect varies."""

    model: str
    observed_shift: float  # of W1, in the historical data
    unobserved_shift: float  # of U

    def trial(self, random: np.random.Generator, shape: int | tuple[int, ...]) -> Draw:
        return self._draw(random, random.integers(2, size=shape), 0, 0)

    def historical(self, random: np.random.Generator, shape: int | tuple[int, ...]) -> Draw:
        arms = np.zeros(shape, dtype=np.intp)
        return self._draw(random, arms, self.observed_shift, self.unobserved_shift)

    def _draw(self, random: np.random.Generator, arms: Codes, b: float, c: float) -> Draw:
        shape = arms.shape
        columns = [
            random.uniform(-2 + b, 1 + b, shape),
            random.uniform(-2, 1, shape),
            random.normal(0, 3, shape),
            random.exponential(1 / 0.8, shape),
            random.gamma(5, 1 / 10, shape),
            random.uniform(1, 2, shape),
            random.uniform(1, 2, shape),
        ]
        w = np.stack(columns, axis=-1)
        control, treated = self._means(w, random.uniform(c, 1 + c, shape))
        return Draw(w, arms, random.normal(np.where(arms == 1, treated, control)), control)

    def _means(self, w: Array, u: Array) -> tuple[Array, Array]:
        if self.model in "AB":
            control = w @ _SLOPES
            return control, control + EFFECT if self.model == "A" else w**2 @ _SLOPES / 10 - 4.184
        w1, w2, w3, w4, w5, w6, _ = np.moveaxis(w, -1, 0)
        wave = np.sin(np.abs(w2))
        steps = 1.0 * (w1 < -4.1) + (w1 < -6.1) + (u > 1.1) + (u > 1.55)
        shared = 1.4 * (np.abs(w3) > 2.5) - 4.1 * wave * steps
        control = shared + 4.1 * wave + 1.5 * (w4 > 0.25) + 1.5 * np.sin(w5)
        if self.model == "C":
            return control, control + EFFECT
        own = 4.3 * wave**2 + 1.3 * (w4 > 0.25) + 4.1 * (w2 > 0) * np.sin(w5) + 1.6 * np.sin(w6)
        return control, shared + own


SCENARIOS = {
    f"{model}-{number}": Scenario(model, b, c)
    for model in "ABCD"
    for number, (b, c) in enumerate(product((0, -2, -5), (0, 0.5, 1.5)), start=1)
}
