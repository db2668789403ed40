"""The Python half of the R package's procova(). Only plain lists cross; see r-bridge/R/python.R."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from procova.errors import OptionError, ProcovaError, ProcovaWarning, listed
from procova.formula.functions import FUNCTIONS
from procova.formula.scope import Scope, using_scope
from procova.formula.syntax import PRECEDENCE
from procova.prognostic.analysis import procova
from procova.prognostic.outcomes.result import fit_of

Packed = dict[str, Any]


def respond(request: str, arguments: Any) -> Packed:
    """The answer, or the error's message, with the messages of any warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ProcovaWarning)
        try:
            reply = {"value": _REQUESTS[request](**dict(arguments))}
        except ProcovaError as error:
            reply = {"error": str(error)}
    return reply | {"warnings": [str(warning.message) for warning in caught]}


def _fit(
    formula: str, trial: Packed, historical: Packed | None, scope: Any, options: Packed
) -> Packed:
    variables = {name: _scope_value(packed) for name, packed in dict(scope).items()}
    if isinstance(options["seed"], float) and options["seed"].is_integer():
        options["seed"] = int(options["seed"])
    with using_scope(Scope(variables, trusted=False)):
        fit = procova(formula, _frame(trial), historical and _frame(historical), **options)
    inner = fit_of(fit)
    estimates = inner.coefficients.estimates
    covariances = {"fixed": estimates.fixed, "estimated": estimates.estimated}
    if inner.coefficients.why_only_variances:
        covariances["fixed"] = np.where(np.eye(len(fit.params)), estimates.fixed, np.nan)
    return {
        "terms": list(fit.params.index),
        "coefficients": fit.params.tolist(),
        "covariances": {k: v.ravel().tolist() for k, v in covariances.items() if v is not None},
        "cov_type": fit.cov_type,
        "df": float(inner.coefficients.df or np.inf),
        "nobs": fit.nobs,
        "effect": _table(fit, "effect", {}),
        "summary": fit.summary().as_text(),
        "treatment": fit.treatment,
        "rows": list(map(str, inner.people.index)),
        "df_resid": getattr(fit, "df_resid", None),
        "resid": list(getattr(fit, "resid", [])),
        "fitted": list(getattr(fit, "fittedvalues", [])),
        "python": fit,
    }


def _table(fit: Any, method: str, options: Any) -> Packed:
    settings, function = dict(options), getattr(fit, method)
    known = inspect.signature(function).parameters
    if unknown := [name for name in settings if name not in known]:
        raise OptionError(f"There is no option {listed(unknown)}, only {listed(known, most=10)}.")
    if settings.get("alternative") == "two.sided":
        settings["alternative"] = "two-sided"
    if callable(own := settings.get("contrast")):
        settings["contrast"] = lambda treated, control: own(float(treated), float(control))
    table = function(**settings)
    return {
        "index": list(map(str, table.index)),
        "names": list(table.columns),
        "columns": table.to_numpy().T.tolist(),
    }


def _frame(packed: Packed) -> pd.DataFrame:
    index = pd.Index(packed["rows"])
    columns = {
        position: _column(each, len(index)) for position, each in enumerate(packed["columns"])
    }
    return pd.DataFrame(columns).set_axis(packed["names"], axis=1).set_axis(index)


def _column(packed: Packed, size: int = 1) -> "pd.Series[Any]":
    kind = packed["kind"]
    if kind == "unusable":  # an error only if the formula uses it
        return pd.Series([object()] * size)
    values: pd.Series[Any] = pd.Series(packed["values"], dtype=float)
    if kind == "numbers":
        return values
    if kind == "logical":
        return values.astype("boolean")
    if kind == "days":
        return pd.Series((values * 86_400e6).round().to_numpy().astype("M8[us]"))
    codes = values.fillna(0).to_numpy(dtype=int) - 1
    labels = pd.Categorical.from_codes(codes, packed["levels"], ordered=kind == "ordered")
    return pd.Series(labels, dtype=object if kind == "text" else None)


def _scope_value(packed: Packed) -> Any:
    column = _column(packed)
    if packed["kind"] == "days":
        column = pd.Series(packed["values"], dtype=float)
    if len(column) == 1:
        return column.tolist()[0]
    return column.array if packed["kind"] in ("factor", "ordered") else column.tolist()


def _documented_functions() -> list[str]:
    return [*FUNCTIONS, *PRECEDENCE, "prog", "offset", "Surv", "Surv_CNSR", "strata", "cbind"]


_REQUESTS: dict[str, Callable[..., Any]] = {
    "fit": _fit,
    "table": _table,
    "documented_functions": _documented_functions,
}
