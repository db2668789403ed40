"""The result of procova() for a time to event."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from procova.display.frames import estimate_frame
from procova.display.grids import effect_grid
from procova.display.layout import Block, Facts, Grid, Notes
from procova.display.numbers import p_value, statistic
from procova.errors import OptionError, joined, quoted
from procova.estimation.arrays import Array, Codes, Mask
from procova.estimation.contrasts import arm_pairs, null_value
from procova.estimation.inference import exponentiated, infer
from procova.estimation.second_stage import Estimates
from procova.estimation.survival import LogRank, log_rank, martingale_residuals
from procova.prognostic.diagnostics import Evidence
from procova.prognostic.finding import Finding
from procova.prognostic.sample_summary import sample_grid, shared_facts, shared_notes, title
from procova.prognostic.sections import gain_grid
from procova.prognostic.trial_result import TrialResult

if TYPE_CHECKING:
    from procova.display.summary import Summary


class LogRankTest(NamedTuple):
    """Numbers for two arms; for more, Series with one entry for each comparison."""

    statistic: Any
    pvalue: Any


@dataclass(frozen=True, eq=False)
class SurvivalResult(TrialResult):
    """A fitted trial with a `Surv` outcome. Made by `procova()`.

    `params`, `bse`, `conf_int()` and `tidy()` are for the log hazard ratios, which are marginal
    over the covariates and, with `strata`, within strata. The covariates and the score have no
    coefficients: they only remove noise.
    """

    _time: Array = field(repr=False)
    _event: Mask = field(repr=False)
    _strata: Codes = field(repr=False)
    _tests: tuple[LogRank, ...] = field(repr=False)
    _adjusted: bool = field(repr=False)

    @property
    def _estimates(self) -> Estimates:
        # Only the variances are known: `_check_one_comparison` guards the rest.
        values, errors = _columns(self._tests)
        return Estimates(values, np.diag(errors**2))

    @property
    def _names(self) -> list[str]:
        arms = self._participants.arms
        return arms.coding.names(arms.column, full=False)

    @property
    def _comparisons(self) -> list[str]:
        return self._participants.arms.comparisons(arm_pairs(len(self._tests) + 1))

    def _check_one_comparison(self) -> None:
        if len(self._tests) > 1:
            raise OptionError(
                "Each arm is compared with the control on its own, so the covariance between "
                "the hazard ratios is not estimated. Use bse, effect() or logrank."
            )

    def cov_params(self, cov_type: str | None = None) -> pd.DataFrame:
        """The variance of the log hazard ratio, for a trial with two arms."""
        self._check_one_comparison()
        return super().cov_params(cov_type)

    def _hypotheses(self, r_matrix: Any, cov_type: str | None) -> tuple[Array, Array, Array]:
        self._check_one_comparison()
        return super()._hypotheses(r_matrix, cov_type)

    @property
    def logrank(self) -> LogRankTest:
        """The covariate-adjusted log-rank test: a two-sided z, negative if the hazard is lower."""
        z = np.array([test.statistic for test in self._tests])
        p = infer(z, np.ones_like(z), None).p_value
        if len(z) == 1:
            return LogRankTest(float(z[0]), float(p[0]))
        return LogRankTest(pd.Series(z, self._comparisons), pd.Series(p, self._comparisons))

    def effect(
        self,
        contrast: str = "hazard_ratio",
        *,
        cov_type: str | None = None,
        method: str = "ye",
        alpha: float = 0.05,
        margin: float | None = None,
        alternative: str = "two-sided",
        pairs: str = "control",
    ) -> pd.DataFrame:
        """The hazard ratio of each arm against the control, tested on the log scale.

        `alpha`, `margin` and `alternative` are as for `ProcovaResult.effect`. The other
        arguments have only one valid value here.
        """
        for name, value, only in [
            ("contrast", contrast, "hazard_ratio"),
            ("method", method, "ye"),
            ("pairs", pairs, "control"),
        ]:
            if value != only:
                raise OptionError(
                    f"{name}={quoted(value)} does not apply to a Surv outcome, whose effect is "
                    "the hazard ratio of each arm against the control. Leave it out."
                )
        self._covariance(self._estimates, cov_type)
        null = null_value(margin, logged=True)
        logged = infer(
            *_columns(self._tests), None, alpha=alpha, null=null, alternative=alternative
        )
        return estimate_frame(exponentiated(logged), self._comparisons, "comparison")

    @cached_property
    def _unadjusted(self) -> tuple[LogRank, ...]:
        arms, nothing = self._participants.codes, np.empty((self.nobs, 0))
        return tuple(
            log_rank(self._time, self._event, arms, arm + 1, nothing, self._strata)
            for arm in range(len(self._tests))
        )

    def _evidence(self) -> Evidence:
        unadjusted = exponentiated(infer(*_columns(self._unadjusted), None))
        effects = {
            "unadjusted": estimate_frame(unadjusted, self._comparisons, "comparison"),
            "adjusted": self.effect(),
        }
        influence = np.column_stack([test.influence / test.std_error for test in self._tests])
        residuals = martingale_residuals(self._time, self._event)
        return Evidence(
            "survival",
            self._specification.outcome.label,
            residuals,
            self._participants.score,
            effects,
            influence,
        )

    def glance(self) -> pd.DataFrame:
        """One row about the fit. With several arms, the saving is over all their comparisons."""
        adjusted, unadjusted = (_columns(tests)[1] for tests in (self._tests, self._unadjusted))
        ratio = (adjusted**2).sum() / (unadjusted**2).sum()
        return self._glance(float(ratio), n_events=int(self._event.sum()))

    def joint_test(self, *, cov_type: str | None = None, method: str = "ye") -> NoReturn:
        """Not available: each arm is compared with the control on its own."""
        raise OptionError(
            "With a Surv outcome each arm is compared with the control on its own, so there is "
            "no joint test. Use logrank, and adjust its p-values for multiplicity."
        )

    def means(self, cov_type: str | None = None, method: str = "ye") -> NoReturn:
        """Not available: the method estimates hazard ratios only."""
        raise OptionError("A survival analysis has no means. Its effect is the hazard ratio.")

    def summary(
        self, *, alpha: float = 0.05, cov_type: str | None = None, **effect: Any
    ) -> "Summary":
        """The sample, the hazard ratio, the log-rank test and what the adjustment bought.

        The arguments are those of `effect()`.
        """
        from procova.display.summary import Summary

        people = self._participants
        finding = Finding.of(self, {"alpha": alpha, "cov_type": cov_type, **effect})
        kind = ["covariate-adjusted"] * self._adjusted + ["stratified"] * bool(people.strata)
        tests = zip(self._comparisons, *map(np.atleast_1d, self.logrank), strict=True)
        footnote = "Tested, and its interval made, on the log scale. Ties are by Breslow's method."
        if len(self._tests) > 1:
            footnote += " The comparisons are not adjusted for multiplicity."
        name = "Stratified hazard ratio" if people.strata else "Marginal hazard ratio"
        footnote = " ".join([*finding.notes, footnote])
        blocks: list[Block] = [
            Facts(shared_facts(self)),
            sample_grid(self, self._event * 1.0, {}),
            effect_grid("Treatment effect", {name: finding.table}, alpha, False, footnote),
            Grid(
                f"Log-rank test ({', '.join(kind)})" if kind else "Log-rank test",
                ["", "z", "p-value"],
                [[name, statistic(z), p_value(p)] for name, z, p in tests],
            ),
        ]
        notes = [*self._estimand_note(), *shared_notes(self)]
        if self._adjusted:
            tables = {"Unadjusted": self._unadjusted, "Adjusted": self._tests}
            analyses = {
                name: estimate_frame(infer(*_columns(each), None), self._comparisons)
                for name, each in tables.items()
            }
            heading = "What the adjustment bought (log hazard ratio)"
            blocks.append(gain_grid(analyses, people.sizes.tolist(), title=heading))
        return Summary(title(self), [*blocks, Notes(notes)])

    def _estimand_note(self) -> Iterator[str]:
        if strata := self._participants.strata:
            yield (
                "The hazard ratio is within strata: it estimates what a Cox model with the arm "
                f"alone, stratified by {joined(strata.names)}, would. An unstratified model, or "
                "one with covariates, estimates another."
            )
        elif self._adjusted:
            yield (
                "The hazard ratio is marginal: it estimates what a Cox model with the arm alone "
                "would, and not the coefficient of a Cox model with these covariates."
            )


def _columns(tests: tuple[LogRank, ...]) -> tuple[Array, Array]:
    """The log hazard ratios and their standard errors."""
    return np.array([t.log_hazard_ratio for t in tests]), np.array([t.std_error for t in tests])
