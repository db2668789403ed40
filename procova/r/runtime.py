"""Start R, and call it without touching its global environment or rpy2's converters."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module, metadata
from typing import Any

from procova.errors import ProcovaError, warn
from procova.workers import ignoring_warnings

_INSTALL = 'pip install ".[r]" in a copy of procova'
_GUARD = """function(f, ...) {
  warned <- character()
  keep <- function(w) {
    warned <<- c(warned, conditionMessage(w))
    invokeRestart("muffleWarning")
  }
  outcome <- tryCatch(
    list(withCallingHandlers(f(...), warning = keep), character()),
    error = function(e) list(NULL, enc2utf8(conditionMessage(e)))
  )
  c(outcome, list(enc2utf8(unique(warned))))
}"""


class RError(ProcovaError):
    """R or rpy2 is missing or cannot start, or R raised an error."""


@contextmanager
def _keeping_library_path() -> Iterator[None]:
    """Undo rpy2's copy of R's LD_LIBRARY_PATH, which only later child processes would read.

    With it, Python workers load the system's libpython in place of their own, and fail.
    """
    before = os.environ.get("LD_LIBRARY_PATH")
    try:
        yield
    finally:
        os.environ.pop("LD_LIBRARY_PATH", None)
        if before is not None:
            os.environ["LD_LIBRARY_PATH"] = before


@cache
def interface() -> Any:
    """rpy2's low-level module, which converts nothing by itself, with R started."""
    if not (os.environ.get("R_HOME") or shutil.which("R")):
        raise RError(
            "This needs R, which was not found. Install it (on Debian: apt-get install r-base-dev "
            f"libtirpc-dev r-cran-sandwich r-cran-survival) or set R_HOME. Then run {_INSTALL}."
        )
    try:
        with _keeping_library_path(), ignoring_warnings():
            # rpy2 reports each variable that R's start-up sets
            module = import_module("rpy2.rinterface")
            module.initr()
    except Exception as error:  # a mismatch fails in the loader, in cffi or in rpy2 itself
        if isinstance(error, ModuleNotFoundError) and str(error.name).startswith("rpy2"):
            raise RError(f"This needs rpy2, which is not installed. Run {_INSTALL}.") from None
        versions = [
            f"{each.name} {each.version}"
            for each in metadata.distributions()
            if each.name.startswith("rpy2")
        ]
        raise RError(
            f"rpy2 ({', '.join(sorted(versions))}) cannot start this R. rpy2-rinterface from "
            "3.6.6 needs a newer R than 4.2, and any rpy2 must be reinstalled after R changes. "
            f"Run {_INSTALL}, which picks versions that work. The error was: {error}"
        ) from error
    return module


@cache
def _function(source: str) -> Any:
    """Defined below the stats namespace, where the user's own definitions cannot mask anything."""
    base, text = interface().baseenv, interface().StrSexpVector
    return base["eval"](
        base["str2expression"](text([source])), base["asNamespace"](text(["stats"]))
    )


def call(source: str, *arguments: Any) -> Any:
    """Call the R function whose text is `source`. Data goes in `arguments`, never in the text."""
    value, error, warned = _function(_GUARD)(_function(source), *arguments)
    if len(error):
        raise RError(f"R stopped with an error: {error[0]}")
    for message in warned:
        warn(f"R warned: {message}")
    return value


def strings(values: Any) -> Any:
    return interface().StrSexpVector(list(values))
