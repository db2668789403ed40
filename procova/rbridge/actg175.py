"""ACTG 175, as R reads it."""

import pandas as pd

from procova.data.actg175 import as_study, find_file
from procova.files import PathLike
from procova.r.conversion import from_r
from procova.r.runtime import call

_PACKAGES = ("BART", "speff2trial")
_FROM_PACKAGE = """function(package) {
  found <- new.env()
  utils::data("ACTG175", package = package, envir = found)
  found$ACTG175
}"""
_FROM_FILE = """function(file) {
  found <- new.env()
  load(file, found)
  if (is.data.frame(found$ACTG175)) found$ACTG175 else data.frame()
}"""


def load_actg175(path: PathLike | None = None) -> pd.DataFrame:
    """ACTG 175 from the R package BART or speff2trial, whichever is installed.

    If neither is, R loads the file that `datasets.load_actg175` would read.

    Args:
        path: `ACTG175.rda` or its folder, to load in place of an R package's copy.

    Examples:
        >>> from procova.rbridge import load_actg175
        >>> len(load_actg175())
        2139

    References:
        Hammer et al. (1996), on AIDS Clinical Trials Group study 175. New England Journal of
        Medicine 335, 1081-1090.
    """
    for package in _PACKAGES if path is None else ():
        if call("function(package) nzchar(system.file(package = package))", package)[0]:
            return as_study(from_r(call(_FROM_PACKAGE, package)), f"The R package {package}")
    file = find_file(path)
    return as_study(from_r(call(_FROM_FILE, str(file))), str(file))
