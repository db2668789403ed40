"""The power of a two-arm comparison, by five rules. docs/planning.md has the formulas."""

import math
from dataclasses import dataclass

from scipy import special

from procova.errors import OptionError

METHODS = ("t", "guenther-schouten", "schuler", "marginal", "schoenfeld")
FEWEST_PER_ARM, MOST_PER_ARM = 2, 10**9

Pair = tuple[float, float]  # control, treated


@dataclass(frozen=True)
class PowerCurve:
    method: str
    spreads: Pair  # (−f_0 σ_0, f_1 σ_1)/Δ: with f_a the contrast's derivative, Δ effect − margin
    correlations: Pair | None  # None if the analysis is unadjusted
    alpha: float
    sides: int
    cluster_size: float = 1  # the participants with an outcome in each unit that is randomized
    icc: float = 0

    @property
    def design_effect(self) -> float:
        return 1 + (self.cluster_size - 1) * self.icc

    def variance(self, control_share: float) -> float:
        """n times the variance of the estimate, over Δ²."""
        return self.design_effect * self._individual_variance(control_share)

    def _individual_variance(self, control_share: float) -> float:
        p0, p1 = control_share, 1 - control_share
        s0, s1 = self.spreads
        r0, r1 = self.correlations or (0, 0)
        if self.method == "marginal" and self.correlations is not None:
            k0, k1 = abs(s0) * math.sqrt(1 - r0**2), abs(s1) * math.sqrt(1 - r1**2)
            return s0**2 + s1**2 + p0 * p1 * (k0 / p0 + k1 / p1) ** 2
        # With equal arms' σ and ρ, this is σ²(1 − ρ²)/(π_0 π_1).
        return s0**2 / p0 + s1**2 / p1 - p0 * p1 * (r0 * s0 / p0 + r1 * s1 / p1) ** 2

    def power(self, n_control: float, n_treated: float) -> float:
        n, tail = n_control + n_treated, self.alpha / self.sides
        signal = 1 / math.sqrt(self.variance(n_control / n))
        z = -special.ndtri(tail)
        is_clustered = self.cluster_size > 1
        if self.method == "guenther-schouten" and not is_clustered:
            n = max(n - z**2 / 2, 0)
        # A two-sided test can also reject in the wrong direction, as R's strict = TRUE counts.
        shifts = [signal * math.sqrt(n), -signal * math.sqrt(n)][: self.sides]
        if self.method != "t" and not is_clustered:
            return float(sum(special.ndtr(shift - z) for shift in shifts))
        from scipy.stats import nct

        df = max(n / self.cluster_size - (2 if self.correlations is None or is_clustered else 3), 1)
        critical = -special.stdtrit(df, tail)
        chances = [float(nct.sf(critical, df, max(min(shift, 1e4), -1e4))) for shift in shifts]
        return min(1.0, sum(chance for chance in chances if not math.isnan(chance)))

    def normal_size(self, power: float, control_share: float) -> float:
        """The total, not rounded, by the usual formula: (z_α + z_power)² V/Δ²."""
        z = special.ndtri(power) - special.ndtri(self.alpha / self.sides)
        return float(z**2 * self.variance(control_share))

    def smallest(self, power: float, ratio: float) -> Pair:
        """The fewest controls, and `ratio` times as many treated, that reach `power`.

        They come in whole clusters.
        """

        def arms(units: int) -> Pair:
            treated = max(FEWEST_PER_ARM, round_up(ratio * units))
            return units * self.cluster_size, treated * self.cluster_size

        if self.power(*arms(MOST_PER_ARM)) < power:
            raise OptionError(
                f"This effect would need more than {MOST_PER_ARM:,} controls. Check that the "
                "effect and the standard deviation are in the same unit."
            )
        too_few, enough = FEWEST_PER_ARM - 1, MOST_PER_ARM
        while enough - too_few > 1:
            middle = min((too_few + enough) // 2, 4 * too_few)
            if self.power(*arms(middle)) >= power:
                enough = middle
            else:
                too_few = middle
        return arms(enough)


def round_up(value: float) -> int:
    """The ceiling, forgiving the rounding in 1.1 * 50 or 63 / 0.9."""
    return math.ceil(value * (1 - 1e-13))
