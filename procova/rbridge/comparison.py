"""crosscheck(): rerun a fit in R, and set the two sets of numbers side by side."""

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from procova.display.layout import Facts, Grid, Notes
from procova.errors import FitError, OptionError, counted, quoted
from procova.estimation.arrays import Array
from procova.estimation.contrasts import CONTRASTS
from procova.prognostic.result import ProcovaResult
from procova.prognostic.survival_result import SurvivalResult
from procova.rbridge.conversion import numbers_of, to_r
from procova.rbridge.program import Program, implementation, write_program
from procova.rbridge.runtime import RError, call, interface, strings

if TYPE_CHECKING:
    from procova.display.summary import Summary

_RUN = """function(code, frames, names) {
  scope <- list2env(setNames(frames, names), parent = asNamespace("stats"))
  eval(parse(text = code, keep.source = FALSE), scope)
  flatten <- function(x, name) {
    if (is.null(x)) return(NULL)
    if (!is.list(x) || is.data.frame(x)) return(setNames(list(as.double(as.matrix(x))), name))
    do.call(c, unname(Map(flatten, x, paste(name, names(x), sep = "/"))))
  }
  values <- flatten(unclass(scope$result), "")
  list(names(values), values)
}"""
_VERSIONS = """function(packages) vapply(packages, "", FUN = function(package)
  if (nzchar(system.file(package = package))) format(utils::packageVersion(package)) else "")"""
_CONTRAST_COUNTS = {"gaussian": 1, "poisson": 2, "binomial": 3}


@dataclass(frozen=True, eq=False, repr=False)
class Crosscheck:
    """A fit beside its rerun in R. Made by `crosscheck()`.

    Attributes:
        tolerance: The largest relative error that passes.
    """

    tolerance: float
    _table: pd.DataFrame
    _program: Program
    _versions: str = field(repr=False)

    @property
    def table(self) -> pd.DataFrame:
        """Every number compared: `quantity`, `term`, `python`, `r` and `relative_error`."""
        return self._table.copy()

    @property
    def max_relative_error(self) -> float:
        """The largest error in the table. A number that only one side has counts as infinite."""
        return float(self._table["relative_error"].max())

    @property
    def passed(self) -> bool:
        """Whether every number agrees within the tolerance."""
        return self.max_relative_error <= self.tolerance

    @property
    def not_checked(self) -> tuple[str, ...]:
        """What R had to take from Python as given."""
        return self._program.not_checked

    @property
    def r_script(self) -> str:
        """The R program, data included. It runs under `Rscript`, with no Python."""
        return self._program.script()

    def tidy(self) -> pd.DataFrame:
        """The same as `table`."""
        return self.table

    def summary(self) -> "Summary":
        """The verdict, and for each quantity the number on which the two agree least."""
        from procova.display.summary import Summary

        rows = []
        for quantity, group in self._table.groupby("quantity", sort=False):
            python, r, error = group.iloc[int(group["relative_error"].argmax()), 2:]
            flag = "" if error <= self.tolerance else "FAIL "
            cells = [
                f"{len(group):,}",
                f"{python:.8g}",
                f"{r:.8g}",
                f"{flag}{error:.0e}" if error else "0",
            ]
            rows.append([str(quantity), *cells])
        verdict = f"{counted(len(self._table), 'number')} compared; the largest relative error is "
        verdict += f"{self.max_relative_error:.0e}, and the tolerance {self.tolerance:g}"
        facts = [("Passed" if self.passed else "FAILED", verdict), ("Rerun in", self._versions)]
        header = ["", "Count", "Python", "R", "Error"]
        grid = Grid("The worst agreement in each quantity", header, rows, align_points=False)
        notes = Notes([f"Not checked: {reason}" for reason in self.not_checked])
        return Summary("Cross-check against R", [Facts(facts), grid, notes])

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def crosscheck(fit: ProcovaResult | SurvivalResult, *, tolerance: float = 1e-8) -> Crosscheck:
    """Refit in R from the raw columns and the formula, and compare every number.

    Args:
        fit: A result of `procova()`.
        tolerance: The largest relative error that passes. An estimate's error is relative to
            its size or its standard error, whichever is larger, and a covariance's is relative
            to the product of the two standard errors.

    Raises:
        RError: R is missing, or could not run the analysis.
    """
    if not isinstance(fit, ProcovaResult | SurvivalResult):
        raise OptionError(f"crosscheck needs a result of procova(), not {type(fit).__name__}.")
    if not (isinstance(tolerance, numbers.Real) and 0 <= tolerance < 1):
        raise OptionError(
            f"tolerance must be a small number, such as 1e-8, not {quoted(tolerance)}."
        )
    versions = _versions()
    program = write_program(fit)
    frames = interface().ListSexpVector([to_r(frame) for frame in program.frames.values()])
    names, values = call(
        _RUN, f"{implementation()}\n{program.analysis}", frames, strings(program.frames)
    )
    in_r = {name[1:]: numbers_of(value) for name, value in zip(names, values, strict=True)}
    table = pd.concat([each.against(in_r) for each in _quantities(fit)], ignore_index=True)
    return Crosscheck(float(tolerance), table, program, versions)


def _versions() -> str:
    packages = ("base", "sandwich", "survival")
    versions = dict(zip(packages, call(_VERSIONS, strings(packages)), strict=True))
    for package, version in versions.items():
        if not version:
            raise RError(
                f'The cross-check needs the R package {package}. In R, run install.packages("'
                f'{package}"); or on Debian, apt-get install r-cran-{package}.'
            )
    return "R {base}, with sandwich {sandwich} and survival {survival}".format(**versions)


@dataclass(frozen=True)
class _Quantity:
    name: str
    key: str  # its place in R's result
    terms: Sequence[str]
    values: Array
    scale: Array | float = 0.0  # a difference is relative to this, if the value is smaller
    positions: slice | Sequence[int] = field(default_factory=lambda: slice(None))

    def against(self, in_r: dict[str, Array]) -> pd.DataFrame:
        theirs = np.full(len(self.values), np.nan)
        found = in_r.get(self.key, np.zeros(0))
        if isinstance(self.positions, slice) or len(found) > max(self.positions):
            found = found[self.positions]
            theirs = found if len(found) == len(theirs) else theirs
        with np.errstate(all="ignore"):
            error = np.abs(self.values - theirs) / np.maximum(np.abs(theirs), self.scale)
        error = np.where(self.values == theirs, 0, np.where(np.isnan(error), np.inf, error))
        columns = {"term": self.terms, "python": self.values, "r": theirs, "relative_error": error}
        return pd.DataFrame({"quantity": self.name, **columns})


def _quantities(fit: ProcovaResult | SurvivalResult) -> Iterator[_Quantity]:
    """Python's numbers, read as a user would read them."""
    yield _Quantity("Participants", "nobs", ["trial"], np.array([fit.nobs], dtype=float))
    model, score = fit.prognostic, fit.score
    if model is not None and score is not None and model.learner == "linear":
        count = np.array([model.nobs], dtype=float)
        yield _Quantity("Historical controls", "first_stage/nobs", ["historical"], count)
        errors = np.sqrt(np.diag(model._estimates.fixed))
        yield _vector("First stage", "first_stage/coefficients", model.params, errors)
        if isinstance(fit, ProcovaResult):
            yield _covariance("First-stage covariance", "first_stage/vcov", model.cov_params())
        yield _vector("Scores", "score", score, float(score.std()))
    yield _vector("Coefficients", "coefficients", fit.params, fit.bse.to_numpy())
    if isinstance(fit, ProcovaResult):
        yield from _regression_quantities(fit)
        return
    yield _effects("Hazard ratio", "effects/hazard_ratio, fixed", fit.effect())
    tests = dict(zip(("statistic", "p_value"), map(np.atleast_1d, fit.logrank), strict=True))
    yield _effects("Log-rank test", "logrank", pd.DataFrame(tests, index=fit.effect().index))


def _regression_quantities(fit: ProcovaResult) -> Iterator[_Quantity]:
    kinds = ["fixed"] if fit._estimates.estimated is None else ["fixed", "estimated"]
    for kind in kinds:
        yield _covariance(f"Covariance, {kind}", f"vcov/{kind}", fit.cov_params(kind))
    means = fit.means()
    yield _vector("Means", "means", means["estimate"], means["std_error"].to_numpy())
    variants: dict[str, dict[str, Any]] = {kind: {"cov_type": kind} for kind in kinds}
    if fit.hc == "HC0" and _has_ye_variance(fit):
        variants["ye"] = {"method": "ye"}
    for kind, options in variants.items():
        variances = fit.means(**options)["std_error"] ** 2
        diagonal = [i * (len(means) + 1) for i in range(len(means))]
        terms, values = list(map(str, variances.index)), variances.to_numpy()
        yield _Quantity(
            f"Means' variance, {kind}", f"means_vcov/{kind}", terms, values, 0, diagonal
        )
    for contrast in CONTRASTS[: _CONTRAST_COUNTS[fit.family]]:
        for kind, options in variants.items():
            table = fit.effect(contrast, pairs="all", **options)
            name = f"{contrast.replace('_', ' ').capitalize()}, {kind}"
            yield _effects(name, f"effects/{contrast}, {kind}", table)
    if len(means) > 2:
        p = np.array([float(fit.joint_test(**options).pvalue) for options in variants.values()])
        yield _Quantity(
            "Joint test", "joint_test", list(variants), p, _p_value_scale(p), range(len(p))
        )


def _has_ye_variance(fit: ProcovaResult) -> bool:
    try:
        fit.means(method="ye")
        fit.joint_test(method="ye")
        for contrast in CONTRASTS[: _CONTRAST_COUNTS[fit.family]]:
            fit.effect(contrast, method="ye", pairs="all")
    except FitError:
        return False
    return True


def _vector(name: str, key: str, values: "pd.Series[float]", scale: Array | float) -> _Quantity:
    return _Quantity(name, key, list(map(str, values.index)), values.to_numpy(), scale)


def _covariance(name: str, key: str, matrix: pd.DataFrame) -> _Quantity:
    errors = np.sqrt(np.diag(matrix))
    terms = [f"{row}, {column}" for row in matrix.index for column in matrix.columns]
    return _Quantity(name, key, terms, matrix.to_numpy().ravel(), np.outer(errors, errors).ravel())


def _effects(name: str, key: str, table: pd.DataFrame) -> _Quantity:
    special = {
        "statistic": np.ones(len(table)),
        "p_value": _p_value_scale(table["p_value"].to_numpy()),
    }
    scales = [special[c] if c in special else table["std_error"].to_numpy() for c in table.columns]
    terms = [f"{row}: {column}" for column in table.columns for row in table.index]
    return _Quantity(name, key, terms, table.to_numpy().T.ravel(), np.concatenate(scales))


def _p_value_scale(p: Array) -> Array:
    """A tiny p-value magnifies its statistic's rounding, so it is judged by its logarithm."""
    floor = np.maximum(p, 1e-290)
    return np.asarray(floor * np.maximum(1, -np.log(floor)))
