"""The numbers of a restricted mean or a survival probability that R must reproduce."""

from collections.abc import Iterator

import numpy as np

from procova.prognostic.crosscheck.quantities import Pairing, Quantity, p_value_scale
from procova.prognostic.crosscheck.reference import Reference
from procova.prognostic.outcomes.survival_means.fit import SurvivalMeansFit


class SurvivalMeansReference(Reference[SurvivalMeansFit]):
    def options(self) -> dict[str, object]:
        return {self.fit.horizon.kind: self.fit.horizon.time}

    def not_checked(self) -> list[str]:
        is_flat = not self.result.means()["std_error"].all()
        return ["Each arm's own interval, since one has no variance."] * is_flat

    def quantities(self, pairing: Pairing) -> Iterator[Quantity]:
        result = self.result
        yield pairing.covariance("Covariance", "vcov/fixed", result.cov_params())
        if (means := result.means())["std_error"].all():
            yield pairing.table("Means", "mean_tables/fixed", means, pairing.arms)
        for contrast in ["difference", "ratio"][: 1 + (means["estimate"].min() > 0)]:
            table, key = result.effect(contrast, pairs="all"), f"effects/{contrast}, fixed"
            yield pairing.table(contrast.capitalize(), key, table, pairing.pairs)
        if len(pairing.arms) > 2:
            p, r = np.array([float(result.joint_test().pvalue)]), pairing.r("joint_test")[:1]
            yield Quantity("Joint test", ["fixed"], p, r, p_value_scale(r))
