"""One fitted mixed model, in the units of its data."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from procova.estimation.arrays import Array, Codes, Mask, gram
from procova.estimation.repeated.likelihood import Derivatives, Point, differentiate
from procova.estimation.repeated.newton import maximize, starting_values
from procova.estimation.repeated.patterns import Panel, Patterns
from procova.estimation.repeated.structures import Structure


@dataclass(frozen=True)
class MixedModel:
    panel: Panel
    reduced: Patterns
    shape: Structure
    reml: bool
    theta: Array  # (1, groups, parameters), for the panel's scaled residual
    point: Point

    @cached_property
    def coefficients(self) -> Array:
        return np.asarray(self.panel.origin + self.panel.basis @ self.point.coefficients[0])

    @cached_property
    def root(self) -> Array:
        """Φ^½. A contrast l is l′Φ^½ in the coordinates where Φ = I."""
        return np.asarray(self.panel.basis @ self.point.basis[0, :-1, :-1])

    @property
    def sigma(self) -> Array:
        """(groups, visits, visits)."""
        return self.shape.matrix(self.theta[0]) * self.panel.scale**2

    @property
    def deviance(self) -> float:
        """−2 times the log likelihood, or the restricted one."""
        panel, rows = self.panel, float(self.reduced.counts[0] @ self.panel.seen.sum(axis=1))
        free = rows - self.reml * len(panel.origin)
        constant = free * (np.log(2 * np.pi) + 2 * np.log(panel.scale))
        return float(self.point.value[0] + constant - 2 * self.reml * panel.log_determinant)

    @property
    def aic(self) -> float:
        """REML's likelihood has no coefficients to count."""
        return self.deviance + 2 * (self.theta.size + (not self.reml) * len(self.coefficients))

    def derivatives(self) -> Derivatives:
        return differentiate(self.reduced, self.shape, self.theta, self.point, self.reml)

    def whitened(self, width: int = 0) -> Iterator[tuple[slice, Array, Array]]:
        """Blocks of participants, with their X̃Φ^½ and their whitened residuals ẽ."""
        panel, basis = self.panel, self.point.basis[0]
        for block in panel.blocks(width):
            values = panel.values[block]
            values = (values.reshape(-1, len(basis)) @ basis).reshape(values.shape)
            values = self.point.whiteners[0, panel.pattern[block]] @ values
            yield block, values[..., :-1], values[..., -1]

    def residuals(self) -> Array:
        """(participants, visits), with 0 at a missed visit."""
        return np.asarray(self.panel.values @ self.point.basis[0, :, -1] * self.panel.scale)

    def score_pull(self, visit: int, people: Codes, unit: Array, scored: Mask) -> Array:
        """∂β/∂s for the scores of `people` at one visit, with Σ held, in coordinates where Φ = I.

        It is Φ(m (Kr)_t − (X′K)_t m′β), where m = ∂x/∂s is `unit` in the `scored` columns.
        """
        panel = self.panel
        k = gram(self.point.whiteners[0])[panel.pattern, visit]
        weighted = (k[:, None] @ panel.values)[people, 0] @ self.point.basis[0] / panel.scale
        slope = unit @ self.coefficients[scored]
        return np.asarray(
            unit @ self.root[scored] * weighted[:, -1:] - weighted[:, :-1] * slope[:, None]
        )


def fit_mixed(panel: Panel, shape: Structure, reml: bool) -> MixedModel | None:
    """None if the fit does not converge."""
    reduced = panel.reduced()
    found = maximize(reduced, shape, starting_values(reduced, shape), reml)
    if not found.converged[0]:
        return None
    return MixedModel(panel, reduced, shape, reml, found.theta, found.point)
