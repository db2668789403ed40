"""The result of fit_panel()."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from procova.display.frames import estimate_frame
from procova.display.notebook import ShownAsSummary
from procova.errors import OptionError, counted, warn
from procova.estimation.arrays import Array, Mask, Seed
from procova.formula.scope import caller_scope
from procova.panel.discovery import find_threshold
from procova.panel.effect_model import EffectFit, Settings
from procova.panel.estimates import event_study, lag_estimates, rough_effect
from procova.panel.experiment import Experiment
from procova.panel.hypotheses import Procedure, run_test
from procova.panel.inversion import invert
from procova.panel.periods import Periods
from procova.panel.procedures import Tester
from procova.panel.randomization_test import RandomizationTest
from procova.panel.roster import Roster

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from procova.display.summary import Summary


@dataclass(frozen=True, eq=False)
class PanelResult(ShownAsSummary):
    """A staggered experiment with its effect model. Made by `fit_panel()`.

    Attributes:
        formula: The formula, as given.
        effects: `"lagged"` or `"constant"`.
        method: `"mixture"`, `"moments"` or `"parametric"`.
        design: `"staggered"`, `"single"` or `"crossover"`.
    """

    formula: str
    effects: str
    method: str
    design: str
    _experiment: Experiment = field(repr=False)
    _settings: Settings = field(repr=False)
    _fit: EffectFit = field(repr=False)
    _roster: Roster = field(repr=False)
    _periods: Periods = field(repr=False)
    _outcome: str = field(repr=False)
    _strata: tuple[str, ...] = field(repr=False)
    _warnings: tuple[str, ...] = field(repr=False)

    @property
    def nobs(self) -> int:
        """The number of units."""
        return len(self._roster.labels)

    @property
    def cate(self) -> pd.DataFrame:
        """Each unit's fitted effect at each lag: a working model, with no standard errors.

        Of the mixture's two fits, this is the one that the observed starts favour. So a subgroup
        that is chosen from it cannot be tested exactly: use `subgroups()`.
        """
        effects = self._cate
        columns = pd.RangeIndex(effects.shape[1], name="lag")
        return pd.DataFrame(effects, index=self._roster.labels.copy(), columns=columns)

    @property
    def _cate(self) -> Array:
        fit, best = self._fit, 0
        if fit.log_densities is not None:
            observed = fit.log_densities[:, np.arange(self.nobs), self._experiment.cohorts]
            best = int(observed.sum(axis=1).argmax())
        return np.asarray(fit.scale * fit.effects[best])

    def test(
        self,
        *,
        lag: int | None = None,
        start: object = None,
        subgroup: Any = None,
        statistic: str = "likelihood",
        null_effect: float = 0,
        alternative: str = "two-sided",
        refit: bool = True,
        draws: int = 9999,
        seed: Seed = 0,
    ) -> RandomizationTest:
        """Test that treatment has no effect on any unit, by drawing the starts anew.

        Args:
            lag: Test only this many periods after the start, 0 being the start itself.
            start: Test only a start in this period.
            subgroup: Test only these units: a condition on baseline columns such as
                `"age > 60"`, a list of units, or truth values for the units or for the rows.
            statistic: `"likelihood"`, `"aipw"`, `"dm"` (difference in means), `"cdm"` (that of
                residuals) or `"split"` (effects learned on half the units).
            null_effect: Test instead that treatment adds exactly this much.
            alternative: `"two-sided"`, or for `"aipw"`, `"dm"` and `"cdm"` also `"greater"` or
                `"less"`.
            refit: With `lag` or `start`, learn the effects anew from only what the test cannot
                change. False gives the paper's test, which is not exact.
            draws: How many assignments to draw.
            seed: An int or a numpy Generator.
        """
        procedure = Procedure.checked(statistic, alternative, draws, seed)
        members, who = None, "every unit" if null_effect else "any unit"
        if subgroup is not None:
            members = self._roster.choose(subgroup, "subgroup", caller_scope())
            which = f"with {subgroup}" if isinstance(subgroup, str) else "chosen"
            who = f"of the {counted(int(members.sum()), 'unit')} {which}"
            who = f"{'each' if null_effect else 'any'} {who}"
        tester = self._tester(procedure, members, null_effect)
        claim = f"An effect of exactly {null_effect:.10g}" if null_effect else "No effect"
        return run_test(tester, self._periods, lag, start, refit, f"{claim} on {who}")

    def conf_int(
        self, alpha: float = 0.05, *, statistic: str = "cdm", draws: int = 1999, seed: Seed = 0
    ) -> tuple[float, float]:
        """The interval for an effect that is the same for all units and lags.

        It holds the values of `null_effect` that the global test does not reject.

        Args:
            alpha: One minus the confidence level.
            statistic: As in `test()`. `"likelihood"` also reacts to an effect that varies, which
                makes its interval short or empty.
            draws: How many assignments to draw for each value.
            seed: An int or a numpy Generator.

        Returns:
            The two ends. They are infinite if there are too few assignments to reject anything,
            and NaN, with a warning, if every constant effect is rejected.
        """
        procedure = Procedure.checked(statistic, "two-sided", draws, seed)
        estimate, error = rough_effect(self._experiment, alpha)
        if alpha * (draws + 1) < 1:
            raise OptionError(f"With {counted(draws, 'draw')} no p-value reaches alpha={alpha:g}.")

        def accepts(effect: float) -> bool:
            return self._tester(procedure, None, effect).overall().reference.p_value > alpha

        ends = invert(accepts, estimate, error)
        if np.isnan(ends[0]):
            warn(
                "Every constant effect that was tried is rejected, so the effect differs between "
                "units or lags. effect() gives its average at each lag."
            )
        return ends

    def subgroups(
        self, by: str, *, statistic: str = "likelihood", draws: int = 9999, seed: Seed = 0
    ) -> pd.DataFrame:
        """Find a threshold that parts affected from unaffected units, and test both groups.

        The search does not see the starts, so each group's test of no effect is exact.

        Args:
            by: A numeric baseline column.
            statistic: As in `test()`.
            draws: How many assignments to draw.
            seed: An int or a numpy Generator.

        Returns:
            A row for each group, indexed by its condition: its `threshold`, `units`, whether it
            has the `larger_fitted_effect` in size, its test, and as `fitted_effect` its mean
            `cate`, which estimates the group's effect only as well as the working model fits.
        """
        procedure = Procedure.checked(statistic, "two-sided", draws, seed)
        name, values = self._roster.numbers(by, "by", caller_scope())
        random = np.random.default_rng([procedure.root, 2])
        threshold, above = find_threshold(values, self._fit.own_effects, by, random)
        rows = {}
        for sign, members in (("<=", values <= threshold), (">", values > threshold)):
            reference = self._tester(procedure, members, 0).overall().reference
            rows[f"{name} {sign} {threshold!r}".removesuffix(".0")] = {
                "threshold": threshold,
                "units": int(members.sum()),
                "larger_fitted_effect": above == (sign == ">"),
                "fitted_effect": self._cate[members].mean(),
                "statistic": reference.statistic,
                "p_value": reference.p_value,
                "exact": True,
            }
        return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="subgroup"))

    def effect(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The average effect at each lag, from comparing each cohort with those not yet treated.

        These are regression estimates with large-sample intervals and p-values. They do not use
        the effect model, and are not exact.

        Args:
            alpha: One minus the confidence level.
        """
        lags, table = lag_estimates(self._experiment, alpha)
        return estimate_frame(table, lags, "lag")

    def tidy(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The same table as `effect()`."""
        return self.effect(alpha=alpha)

    def event_study(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The usual baseline: two-way fixed effects, with errors clustered by unit. Not exact.

        Args:
            alpha: One minus the confidence level.

        Returns:
            A table of estimates by lag. Negative lags are before the start, and -1 is the
            reference. If every unit starts, so is the earliest.
        """
        lags, table = event_study(self._experiment, alpha)
        return estimate_frame(table, lags.tolist(), "lag")

    def summary(
        self, *, alpha: float = 0.05, refit: bool = True, draws: int = 9999, seed: Seed = 0
    ) -> "Summary":
        """The design, the global test, each lag's test and the average effects.

        Args:
            alpha: One minus the confidence level.
            refit: As in `test()`.
            draws: How many assignments each test draws.
            seed: An int or a numpy Generator.
        """
        from procova.panel.summary import summarize, usual_tests

        return summarize(self, usual_tests(self, refit=refit, draws=draws, seed=seed), alpha)

    def plot(self, *, alpha: float = 0.05, draws: int = 9999, seed: Seed = 0) -> "Figure":
        """The effects by lag, and the permutation distribution of the global test.

        Args:
            alpha: One minus the confidence level.
            draws: How many assignments to draw.
            seed: An int or a numpy Generator.
        """
        from procova.display import panel_plots, plots

        lags, table = lag_estimates(self._experiment, alpha)
        (part,) = self.test(draws=draws, seed=seed)._parts
        figure, (left, right) = plots.new_figure(2)
        averages = (table.estimate, table.conf_low, table.conf_high)
        panel_plots.effects_by_lag(left, lags, averages, alpha, self._cate, self._outcome)
        panel_plots.permutation_distribution(right, "Test of no effect", part.reference)
        return figure

    def _tester(self, procedure: Procedure, members: Mask | None, null_effect: float) -> Tester:
        members = np.ones(self.nobs, dtype=bool) if members is None else members
        return procedure.tester(self._experiment, self._settings, self._fit, members, null_effect)
