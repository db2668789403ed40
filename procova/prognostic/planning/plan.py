"""The result of sample_size() and power()."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from procova.display.notebook import ShownAsSummary
from procova.errors import OptionError, warn
from procova.files import PathLike
from procova.formula.scope import caller_scope
from procova.formula.table import Frame
from procova.prognostic.planning.designs import Designs, Interim, enrolment
from procova.prognostic.planning.reestimation import reassume
from procova.prognostic.planning.summary import TITLES, cautions, plan_blocks
from procova.prognostic.score.model import PrognosticModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from procova.display.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class TrialPlan(ShownAsSummary):
    """A trial's size and power. Made by `sample_size()` and `power()`.

    Attributes:
        n_control: Controls to enrol, dropouts included.
        n_treated: Treated participants to enrol.

    Examples:
        >>> import procova
        >>> plan = procova.sample_size(3, sd=10, correlation=0.6)
        >>> plan.n_total, plan.n_unadjusted
        (226, 352)

    References:
        Højbjerre-Frandsen et al. (2025), on power with a prognostic score. arXiv:2503.22284.
    """

    _designs: Designs = field(repr=False)
    n_control: int = field(init=False)
    n_treated: int = field(init=False)

    def __post_init__(self) -> None:
        for name, size in zip(("n_control", "n_treated"), self._designs.sizes, strict=True):
            object.__setattr__(self, name, size)
        for caution in cautions(self._designs):
            warn(caution)

    @property
    def n_total(self) -> int:
        """Participants to enrol."""
        return self.n_control + self.n_treated

    @property
    def power(self) -> float:
        """The power at this size."""
        return self._designs.power(self._designs.stated.curve)

    @property
    def n_unadjusted(self) -> int:
        """The total that an analysis with no adjustment at all would need for the same power."""
        return self._designs.total("unadjusted")

    @property
    def n_saved(self) -> int:
        """`n_unadjusted` less `n_total`."""
        return self.n_unadjusted - self.n_total

    @property
    def n_versus(self) -> int | None:
        """The total that adjusting for the `versus` terms alone would need, or None without any."""
        return self._designs.total("versus") if self._designs.stated.versus else None

    @property
    def n_events(self) -> int | None:
        """For a hazard ratio, the events needed; or if the size was given, those expected."""
        return self._designs.events(next(iter(self._designs.each)))

    @property
    def n_clusters(self) -> int | None:
        """The clusters to randomize in both arms together, or None without `cluster_size`."""
        return self._designs.clusters(next(iter(self._designs.each)))

    @property
    def method(self) -> str:
        """The rule used."""
        return self._designs.stated.curve.method

    def tidy(self) -> pd.DataFrame:
        """The sizes and the power: with the score, with the `versus` terms, and unadjusted."""
        designs = self._designs
        rows = [
            [*sizes, sum(sizes), designs.power(curve, sizes)]
            for curve, sizes in designs.each.values()
        ]
        index = pd.Index(list(designs.each), name="design")
        table = pd.DataFrame(rows, index, ["n_control", "n_treated", "n_total", "power"])
        if self.n_events is not None:
            table["n_events"] = [designs.events(name) for name in designs.each]
        if self.n_clusters is not None:
            table["n_clusters"] = [designs.clusters(name) for name in designs.each]
        return table

    def summary(self) -> "Summary":
        """The assumptions, the sizes and the participants saved."""
        from procova.display.summary import Summary

        return Summary("Trial plan", plan_blocks(self._designs))

    def reestimate(
        self, formula: str, blinded: Frame, model: PrognosticModel | PathLike | None = None
    ) -> "TrialPlan":
        """A new plan from interim data in which the arms are pooled. It is never smaller.

        The effect, the test, the power, the dropout and `event_probability` stay as planned. The
        outcome's mean, its standard deviation and its correlation with the score are estimated
        afresh, and the safety factors are dropped.

        Args:
            formula: The analysis without its arm, such as `"Y ~ prog()"`; or `"Y ~ 1"` for an
                unadjusted one.
            blinded: The participants so far, as a frame or a file. It must have no arm column.
            model: The locked `PrognosticModel` or its file, if the formula has `prog()`.

        Examples:
            >>> import procova
            >>> trial, historical = procova.datasets.simulated_trial()
            >>> model = procova.prognostic_model("Y ~ baseline + age", historical)
            >>> plan = procova.sample_size(3, sd=8, correlation=0.7)
            >>> blinded = trial.drop(columns="A").head(80)
            >>> plan.reestimate("Y ~ prog()", blinded, model).n_total > plan.n_total
            True
        """
        old = self._designs
        goal = old.interim.goal if old.interim else old.goal
        if not old.stated.curve.alpha < goal < 1 - 1e-9:
            raise OptionError(
                f"This plan's power, {goal:.3g}, is no goal to size a trial for. Make the plan "
                "with sample_size(..., power=)."
            )
        stated, rows = reassume(old.stated, formula, blinded, model, caller_scope())
        needed = enrolment(stated, stated.curve, goal)
        sizes = max(needed[0], self.n_control), max(needed[1], self.n_treated)
        new = Designs(sizes, stated, None, Interim(rows, old.sizes, needed, goal))
        return TrialPlan(replace(new, target=goal) if sizes == needed else new)

    def plot(self) -> "Figure":
        """Power against the total size, with the score and without it."""
        from procova.display import plots

        designs, share = self._designs, self.n_control / self.n_total
        marks = [designs.total(name) for name in reversed(designs.each)]
        sizes = np.linspace(max(4, min(marks) / 10), 1.6 * max(marks), 120)
        powers = {
            TITLES[name]: np.array(
                [designs.power(curve, (n * share, n * (1 - share))) for n in sizes]
            )
            for name, (curve, _) in reversed(designs.each.items())
        }
        figure, (axes,) = plots.new_figure(1)
        plots.power_curves(axes, sizes, powers, marks, designs.goal)
        plots.label(
            axes, "Power against sample size", "Participants enrolled, in both arms", "Power"
        )
        return figure

    def __repr__(self) -> str:
        fields = ("n_control", "n_treated", "n_total", "n_unadjusted")
        sizes = ", ".join(f"{name}={getattr(self, name)}" for name in fields)
        rule = f"family={self._designs.stated.family!r}, method={self.method!r}"
        return f"TrialPlan({rule}, {sizes}, power={self.power:.4f})"
