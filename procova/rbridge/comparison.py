"""crosscheck(): rerun a fit in R, and set the two sets of numbers side by side."""

import numbers
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from procova.display.layout import Facts, Grid, Notes
from procova.display.notebook import ShownAsSummary
from procova.errors import OptionError, counted, quoted
from procova.prognostic.result import ProcovaResult
from procova.prognostic.survival_result import SurvivalResult
from procova.rbridge.conversion import numbers_of, to_r
from procova.rbridge.program import Program, implementation, write_program
from procova.rbridge.quantities import compare
from procova.rbridge.runtime import RError, call, interface, strings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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


@dataclass(frozen=True, eq=False, repr=False)
class Crosscheck(ShownAsSummary):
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

    def plot(self) -> "Figure":
        """Each quantity's largest relative error, beside the tolerance."""
        from procova.display import plots

        worst = self._table.groupby("quantity", sort=False)["relative_error"].max()
        figure, (axes,) = plots.new_figure(1)
        plots.dots(axes, list(worst.index), worst.clip(1e-17, 1).to_numpy(), [self.tolerance])
        axes.set_xscale("log")
        plots.label(axes, "Cross-check against R", "Largest relative error, and the tolerance")
        return figure

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return str(self.summary())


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
    table = compare(fit, in_r, refitted="historical" in program.frames)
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
