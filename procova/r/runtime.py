"""Start R, and call it without touching its global environment or rpy2's converters."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module, metadata
from typing import Any

from procova.errors import ProcovaError, warn
from procova.r.installation import as_version, can_start, extra_for, r_home, r_version
from procova.workers import ignoring_warnings

GUARD = """function(f, ...) {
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


def unusable_temporary_folders(settings: Mapping[str, str]) -> list[str]:
    """The variables to hide from R: a later R ends the process if its folder's path has a space.

    It then uses /tmp. On Windows it shortens the path instead.
    """
    names = () if os.name == "nt" else ("TMPDIR", "TMP", "TEMP")
    return [name for name in names if " " in settings.get(name, "")]


@contextmanager
def _starting_environment() -> Iterator[None]:
    """Hide the folders that R cannot use, and afterwards undo rpy2's copy of R's LD_LIBRARY_PATH.

    With that path, Python workers load the system's libpython in place of their own, and fail.
    """
    before = {name: os.environ.pop(name) for name in unusable_temporary_folders(os.environ)}
    if "LD_LIBRARY_PATH" in os.environ:
        before["LD_LIBRARY_PATH"] = os.environ["LD_LIBRARY_PATH"]
    try:
        yield
    finally:
        os.environ.pop("LD_LIBRARY_PATH", None)
        os.environ.update(before)


def missing_r() -> RError:
    if home := os.environ.get("R_HOME"):
        return RError(
            f"R_HOME is {home}, but R is not there. Unset it, or set it to what R.home() gives."
        )
    return RError(
        "This needs R, which was not found. Install it (on Debian: apt-get install r-base-core "
        "r-cran-sandwich r-cran-survival), and put it on the PATH or set R_HOME."
    )


def _rpy2_versions() -> dict[str, str]:
    versions = {}
    for name in ("rpy2", "rpy2-rinterface"):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


@cache
def interface() -> Any:
    """rpy2's low-level module, which converts nothing by itself, with R started."""
    home = r_home()
    if home is None or not (version := r_version(home)):
        raise missing_r()
    found, installed = f"R {'.'.join(map(str, version))}", _rpy2_versions()
    remedy = f'For {found}, run pip install ".[{extra_for(version)}]" in a copy of procova.'
    releases = ", ".join(f"{name} {number}" for name, number in installed.items())
    mismatch = f"The installed rpy2 ({releases}) cannot start the R in {home}. {remedy}"
    # Asked first, because loading the wrong rpy2 can end the process.
    if installed and not can_start(as_version(list(installed.values())[-1]), version):
        raise RError(mismatch)
    try:
        with _starting_environment(), ignoring_warnings():
            # rpy2 reports each variable that R's start-up sets
            module = import_module("rpy2.rinterface")
            module.initr()
    except Exception as error:  # a mismatch fails in the loader, in cffi or in rpy2 itself
        if isinstance(error, ModuleNotFoundError) and str(error.name).startswith("rpy2"):
            raise RError(f"This needs rpy2, which is not installed. {remedy}") from None
        raise RError(
            f"{mismatch} If R has changed since rpy2 was built, uninstall rpy2-rinterface first. "
            f"The error was: {error}"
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
    value, error, warned = _function(GUARD)(_function(source), *arguments)
    relay(error, warned)
    return value


def relay(error: Sequence[str], warned: Sequence[str]) -> None:
    """Raise the error and the warnings that `GUARD` caught."""
    if len(error):
        raise RError(f"R stopped with an error: {error[0]}")
    for message in warned:
        warn(f"R warned: {message}")


def strings(values: Any) -> Any:
    return interface().StrSexpVector(list(values))
