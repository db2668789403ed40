"""The numbers of a mixed model that R must reproduce."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from procova.estimation.repeated.imputation import STRATEGIES
from procova.formula.design import Design
from procova.prognostic.crosscheck.locked_score import can_refit, rule_if_any
from procova.prognostic.crosscheck.quantities import REQUESTED, Pairing, Quantity
from procova.prognostic.crosscheck.reference import Reference
from procova.prognostic.outcomes.repeated.fit import RepeatedFit
from procova.prognostic.outcomes.repeated.imputed.fit import ImputedFit, Scenario
from procova.r.text import r_value


def _imputation(scenario: Scenario) -> dict[str, object]:
    events, visits = scenario.events, np.arange(len(scenario.fit.visits))
    deltas = [scenario.delta.get(arm, np.zeros(1)) for arm in range(len(scenario.fit.people.sizes))]
    options: dict[str, object] = {
        "strategy": scenario.strategy,
        "reference": scenario.reference + 1,
        "delta": [float(value) for own in deltas for value in own.take(visits, mode="clip")],
    }
    if events.are_given:
        options["strategy"] = [STRATEGIES[code] for code in events.strategy]
        options["first"] = (events.first + 1).tolist()
    return options


@dataclass(frozen=True)
class RepeatedReference(Reference[RepeatedFit]):
    imputed: ImputedFit | None = None

    reruns = Reference.reruns - {"contrast", "method"} | {"visit"}
    function = "repeated_reference"
    packages = ("sandwich", "survival", "nlme")
    tolerance = 1e-3  # gls() stops about 1e-4 short of the maximum

    def not_checked(self) -> list[str]:
        jackknife = ["The jackknife's standard errors."] * (self.imputed is not None)
        return ["Least-squares means, ratios and the joint test.", *jackknife]

    def requested_table(self) -> str:
        visit, kind = self.asked.get("visit"), self.asked.get("cov_type", self.fit.cov_type)
        over = None if visit is None else [each + 1 for each in self.fit.visits.positions(visit)]
        arguments = f"{r_value(over)}, all = {r_value(self.asked.get('pairs') == 'all')}"
        return f'attr(result, "effects_at")({arguments})${kind}'

    def requested_labels(self, pairing: Pairing) -> list[Any]:
        labels, visits = super().requested_labels(pairing), self.fit.visits.labels
        return labels if "visit" in self.asked else list(product(visits, labels))

    def requested(self, pairing: Pairing) -> Iterator[Quantity]:
        if "requested" in pairing.in_r:  # retested() gives no df
            table = self.result.effect(**self.asked).drop(columns="df")
            yield pairing.table(REQUESTED, "requested", table, self.requested_labels(pairing))

    @property
    def design(self) -> Design:
        return self.fit.fitted.terms.design

    def options(self) -> dict[str, object]:
        fit, stage = self.fit, self.fit.stage
        options: dict[str, object] = {
            "structure": fit.fitted.structure,
            "by_arm": fit.term.group is not None,
            "reml": fit.fitted.model.reml,
            "hc": fit.fitted.hc,
        }
        if stage and not can_refit(stage, fit.people) and rule_if_any(stage) is None:
            options["scores"] = fit.grid.scores.T.ravel().tolist()  # at missed visits too
        return options | (_imputation(self.imputed.scenario) if self.imputed else {})

    def _imputed(self, imputed: ImputedFit, pairing: Pairing) -> Iterator[Quantity]:
        means, visits = imputed.visit_means(), self.fit.visits.labels
        tables = {
            "means": means.means(None, 0.05).reindex(list(product(visits, pairing.arms))),
            "effects": means.effect(pairs="all").reindex(list(product(visits, pairing.pairs))),
        }
        for name, table in tables.items():
            estimate, error = table[["estimate", "std_error"]].to_numpy().T
            r = pairing.r(f"imputed_{name}")
            yield Quantity(f"Imputed {name}", list(map(str, table.index)), estimate, r, error)

    def quantities(self, pairing: Pairing) -> Iterator[Quantity]:
        result, visits = self.result, self.result.visits
        yield from self._imputed(self.imputed, pairing) if self.imputed else ()
        for name in ("n_participants", "llf"):
            yield Quantity(name, [name], np.array([getattr(result, name)], float), pairing.r(name))
        sigma = result.visit_covariance
        terms = [f"{row}, {column}" for column in sigma.columns for row in sigma.index]
        scale, r = float(sigma.abs().to_numpy().max()), pairing.r("visit_covariance")
        if self.fit.term.group:
            sigma = sigma.loc[pairing.arms]
        yield Quantity("Covariance of the visits", terms, sigma.to_numpy().T.ravel(), r, scale)
        for kind in pairing.kinds:
            yield pairing.covariance(f"Covariance, {kind}", f"vcov/{kind}", result.cov_params(kind))
            cells = [(visit, arm) for visit in visits for arm in pairing.arms]
            yield pairing.table(f"Means, {kind}", f"mean_tables/{kind}", result.means(kind), cells)
            table = result.effect(cov_type=kind, pairs="all")
            cells = [(visit, pair) for visit in visits for pair in pairing.pairs]
            yield pairing.table(f"Effects, {kind}", f"visit_effects/{kind}", table, cells)
            table = result.effect(visit=list(visits), cov_type=kind, pairs="all")
            key = f"average_effects/{kind}"
            yield pairing.table(f"Average effects, {kind}", key, table, pairing.pairs)
