"""A plan as plain data: its size, and the sizes of the designs that it is set beside."""

from dataclasses import dataclass
from functools import cached_property

from procova.estimation.power import PowerCurve, round_up
from procova.prognostic.planning.assumptions import Assumptions

Sizes = tuple[int, int]  # to enrol: controls, then treated


def enrolment(stated: Assumptions, curve: PowerCurve, power: float) -> Sizes:
    n_control, n_treated = curve.smallest(power, stated.ratio)
    return round_up(n_control / (1 - stated.dropout)), round_up(n_treated / (1 - stated.dropout))


@dataclass(frozen=True)
class Interim:
    rows: int
    planned: Sizes
    needed: Sizes  # by the interim data alone
    goal: float  # the first plan's power


@dataclass(frozen=True)
class Designs:
    sizes: Sizes
    stated: Assumptions
    target: float | None  # the power that set the size, if one did
    interim: Interim | None = None

    @property
    def is_adjusted(self) -> bool:
        return self.stated.curve != self.stated.unadjusted

    @property
    def goal(self) -> float:
        return self.target or self.power(self.stated.curve)

    def power(self, curve: PowerCurve, sizes: tuple[float, float] | None = None) -> float:
        staying = 1 - self.stated.dropout
        return curve.power(*(size * staying for size in sizes or self.sizes))

    @cached_property
    def each(self) -> dict[str, tuple[PowerCurve, Sizes]]:
        """The plan's own design first."""
        stated = self.stated
        curves = {"adjusted": stated.curve} if self.is_adjusted else {}
        curves |= {"versus": stated.versus[1]} if stated.versus else {}
        curves["unadjusted"] = stated.unadjusted
        return {name: (curve, self._as_powerful(curve)) for name, curve in curves.items()}

    def total(self, design: str) -> int:
        return sum(self.each[design][1])

    def _as_powerful(self, other: PowerCurve) -> Sizes:
        own = self.stated.curve
        if other == own:
            return self.sizes
        if self.target or 1.01 * own.alpha < self.goal < 1 - 1e-9:
            return enrolment(self.stated, other, self.goal)
        # Power no longer tells sizes apart here, but precision does.
        share = self.sizes[0] / sum(self.sizes)
        factor = other.variance(share) / own.variance(share)
        return round_up(factor * self.sizes[0]), round_up(factor * self.sizes[1])

    def clusters(self, design: str) -> int | None:
        size = self.stated.cluster_size
        # An arm's size was itself rounded up, from a whole number of clusters of any mean size.
        return None if size is None else sum(int((n - 1) / size) + 1 for n in self.each[design][1])

    def events(self, design: str) -> int | None:
        """Those that the target power needs; or without one, those expected."""
        stated, (curve, sizes) = self.stated, self.each[design]
        if stated.event_probability is None:
            return None
        if self.target is None:
            return round(sum(sizes) * (1 - stated.dropout) * stated.event_probability)
        size = curve.normal_size(self.target, 1 / (1 + stated.ratio))
        return round_up(size * stated.event_probability)
