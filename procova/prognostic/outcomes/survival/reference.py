"""The numbers of a survival analysis that R must reproduce."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from procova.prognostic.crosscheck.quantities import Pairing, Quantity
from procova.prognostic.crosscheck.reference import Reference
from procova.prognostic.outcomes.survival.fit import SurvivalFit


class SurvivalReference(Reference[SurvivalFit]):
    def quantities(self, pairing: Pairing) -> Iterator[Quantity]:
        z, p = map(np.atleast_1d, self.result.logrank)
        tests = pd.DataFrame({"statistic": z, "p_value": p}, pairing.against_control)
        yield pairing.table("Log-rank test", "logrank", tests)
