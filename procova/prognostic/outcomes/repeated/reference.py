"""The numbers of a mixed model that R must reproduce."""

from collections.abc import Iterator

import numpy as np

from procova.formula.design import Design
from procova.prognostic.crosscheck.quantities import Pairing, Quantity
from procova.prognostic.crosscheck.reference import Reference
from procova.prognostic.outcomes.repeated.fit import RepeatedFit


class RepeatedReference(Reference[RepeatedFit]):
    function = "repeated_reference"
    packages = ("sandwich", "survival", "nlme")
    tolerance = 1e-3  # gls() stops about 1e-4 short of the maximum

    def not_checked(self) -> list[str]:
        return ["Least-squares means, ratios and the joint test."]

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
        if stage and not (stage.scorer.is_regression and stage.source):
            options["scores"] = fit.grid.scores.T.ravel().tolist()  # at missed visits too
        return options

    def quantities(self, pairing: Pairing) -> Iterator[Quantity]:
        result, visits = self.result, self.result.visits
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
