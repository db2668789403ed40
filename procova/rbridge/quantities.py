"""Set each of Python's numbers, read as a user would read it, beside R's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from procova.errors import FitError
from procova.estimation.arrays import Array
from procova.estimation.contrasts import CONTRASTS, arm_pairs
from procova.formula.values import as_factor
from procova.prognostic.result import ProcovaResult
from procova.prognostic.survival_result import SurvivalResult

Fit = ProcovaResult | SurvivalResult
_CONTRAST_COUNTS = {"gaussian": 1, "poisson": 2, "binomial": 3}


@dataclass(frozen=True)
class _Quantity:
    name: str
    terms: Sequence[str]
    python: Array
    r: Array
    scale: Array | float = 0.0  # a difference is relative to this, if R's value is smaller

    def rows(self) -> pd.DataFrame:
        r = self.r if len(self.r) == len(self.python) else np.full(len(self.python), np.nan)
        with np.errstate(all="ignore"):
            error = np.abs(self.python - r) / np.maximum(np.abs(r), self.scale)
        error = np.where(self.python == r, 0, np.where(np.isnan(error), np.inf, error))
        columns = {"term": self.terms, "python": self.python, "r": r, "relative_error": error}
        return pd.DataFrame({"quantity": self.name, **columns})


def compare(fit: Fit, in_r: dict[str, Array], *, refitted: bool) -> pd.DataFrame:
    """`in_r` is R's result, flattened. `refitted` says that R fitted the first stage too."""
    quantities = _Pairing(fit, in_r, refitted).quantities()
    return pd.concat([quantity.rows() for quantity in quantities], ignore_index=True)


class _Pairing:
    def __init__(self, fit: Fit, in_r: dict[str, Array], refitted: bool) -> None:
        self.fit, self.in_r, self.refitted = fit, in_r, refitted
        # R names each arm by a row that is in it, so labels are checked whatever their spelling.
        people = fit._participants
        column = as_factor(people.source.table.column(people.arms.column))
        self.arms = [column.levels[column.codes[int(row) - 1]] for row in in_r["arm_rows"]]
        self.pairs = [
            f"{self.arms[a]} vs {self.arms[b]}" for a, b in arm_pairs(len(self.arms), "all")
        ]
        self.against_control = self.pairs[: len(self.arms) - 1]
        self.kinds = ["fixed", "estimated"] if refitted and fit.family != "survival" else ["fixed"]

    def r(self, key: str) -> Array:
        return self.in_r.get(key, np.zeros(0))

    def quantities(self) -> Iterator[_Quantity]:
        fit = self.fit
        yield _Quantity("Participants", ["trial"], np.array([fit.nobs], float), self.r("nobs"))
        if self.refitted:
            yield from self.first_stage()
        for kind in self.kinds:
            table = fit.tidy(cov_type=kind)
            yield self.table(f"Coefficients, {kind}", f"coefficient_tables/{kind}", table)
        if isinstance(fit, ProcovaResult):
            yield from self.regression(fit)
        else:
            tests = dict(
                zip(("statistic", "p_value"), map(np.atleast_1d, fit.logrank), strict=True)
            )
            yield self.table("Log-rank test", "logrank", pd.DataFrame(tests, self.against_control))
        if fit.cov_type in self.kinds:
            yield from self.defaults()

    def first_stage(self) -> Iterator[_Quantity]:
        model, score = self.fit.prognostic, self.fit.score
        assert model is not None
        assert score is not None
        count = np.array([model.nobs], dtype=float)
        yield _Quantity("Historical controls", ["historical"], count, self.r("first_stage/nobs"))
        names, values = list(model.params.index), model.params.to_numpy()
        errors = np.sqrt(np.diag(model._estimates.fixed))
        yield _Quantity("First stage", names, values, self.r("first_stage/coefficients"), errors)
        if model.family != "survival":
            yield self.covariance("First-stage covariance", "first_stage/vcov", model.cov_params())
        rows = list(map(str, score.index))
        yield _Quantity(
            "Scores", rows, score.to_numpy(), self.r("score"), float(self.r("score").std())
        )

    def regression(self, fit: ProcovaResult) -> Iterator[_Quantity]:
        for kind in self.kinds:
            yield self.covariance(f"Covariance, {kind}", f"vcov/{kind}", fit.cov_params(kind))
        variants: dict[str, dict[str, Any]] = {kind: {"cov_type": kind} for kind in self.kinds}
        if fit.hc == "HC0" and _has_ye_variance(fit):
            variants["ye"] = {"method": "ye"}
        for kind, options in variants.items():
            yield self.table(
                f"Means, {kind}", f"mean_tables/{kind}", fit.means(**options), self.arms
            )
        for contrast in CONTRASTS[: _CONTRAST_COUNTS[fit.family]]:
            for kind, options in variants.items():
                name = f"{contrast.replace('_', ' ').capitalize()}, {kind}"
                table = fit.effect(contrast, pairs="all", **options)
                yield self.table(name, f"effects/{contrast}, {kind}", table, self.pairs)
        if len(self.arms) > 2:
            p = np.array([float(fit.joint_test(**options).pvalue) for options in variants.values()])
            r = self.r("joint_test")[: len(p)]
            yield _Quantity("Joint test", list(variants), p, r, _p_value_scale(r))

    def defaults(self) -> Iterator[_Quantity]:
        """The fields, and the effect with no options: what is most often copied into a report."""
        fit, limits = self.fit, self.fit.conf_int()
        columns = [fit.params, fit.bse, fit.tvalues, fit.pvalues, limits[0], limits[1]]
        fields = pd.concat(columns, axis=1, keys=list(fit.tidy().columns))
        yield self.table("params, bse and so on", f"coefficient_tables/{fit.cov_type}", fields)
        contrast = "hazard_ratio" if fit.family == "survival" else "difference"
        key = f"effects/{contrast}, {fit.cov_type}"
        yield self.table("effect()", key, fit.effect(), self.against_control)

    def covariance(self, name: str, key: str, matrix: pd.DataFrame) -> _Quantity:
        terms = [f"{row}, {column}" for row in matrix.index for column in matrix.columns]
        r = self.r(key)
        errors = (
            np.sqrt(np.abs(r[:: len(matrix) + 1]))
            if len(r) == matrix.size
            else np.zeros(len(matrix))
        )
        return _Quantity(
            name, terms, matrix.to_numpy().ravel(), r, np.outer(errors, errors).ravel()
        )

    def table(
        self, name: str, key: str, table: pd.DataFrame, labels: Sequence[Any] | None = None
    ) -> _Quantity:
        """With `labels`, R's leading rows are matched to Python's by label, not by position."""
        r = self.r(key).reshape(table.shape[1], -1)
        if labels is not None:
            table, r = table.reindex(list(labels)), r[:, : len(labels)]
        terms = [f"{row}: {column}" for column in table.columns for row in table.index]
        values = table.to_numpy().T
        if r.shape != values.shape:
            return _Quantity(name, terms, values.ravel(), np.zeros(0))
        theirs = dict(zip(table.columns, r, strict=True))
        special = {"statistic": np.ones(len(table)), "p_value": _p_value_scale(theirs["p_value"])}
        scales = [special[c] if c in special else theirs["std_error"] for c in table.columns]
        return _Quantity(name, terms, values.ravel(), r.ravel(), np.concatenate(scales))


def _has_ye_variance(fit: ProcovaResult) -> bool:
    try:
        fit.means(method="ye")
        fit.joint_test(method="ye")
        for contrast in CONTRASTS[: _CONTRAST_COUNTS[fit.family]]:
            fit.effect(contrast, method="ye", pairs="all")
    except FitError:
        return False
    return True


def _p_value_scale(p: Array) -> Array:
    """A tiny p-value magnifies its statistic's rounding, so it is judged by its logarithm."""
    floor = np.maximum(p, 1e-290)
    return np.asarray(floor * np.maximum(1, -np.log(floor)))
