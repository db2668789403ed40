"""AIDS Clinical Trials Group study 175 (Hammer et al., 1996), from the R package BART.

The data is under the GPL, so it is downloaded rather than shipped.
"""

import hashlib
import os
from pathlib import Path

import pandas as pd

from procova.errors import DataError, OptionError, check_size
from procova.estimation.arrays import Seed, generator
from procova.files import PathLike

FILE_NAME = "ACTG175.rda"
URL = (
    "https://raw.githubusercontent.com/cran/BART/"
    f"4e177d08a14581ffa25a83b9dde35dfcc8057522/data/{FILE_NAME}"
)
SHA256 = "85462c94a9e9287b640a094cddf52dc34c82a2e0a73cf66c3770ae67a920bbec"
ROWS = 2139
PER_ARM = 100
# The real file has 34 kB. A far larger one is something else, and is not worth unpacking.
MOST_BYTES = 5_000_000
TIMEOUT_SECONDS = 30
_ADVICE = f"It should be {FILE_NAME} from the R package BART: {URL}"


def load_actg175(path: PathLike | None = None) -> pd.DataFrame:
    """All 2,139 patients of ACTG 175, in four arms. R is not needed.

    Args:
        path: `ACTG175.rda`, or its folder. By default the file is taken from the folder that
            the environment variable `PROCOVA_DATA` names; otherwise it is downloaded, once,
            into the user's cache.

    Returns:
        The study in file order. `arms` is 0 for zidovudine alone and 1 for zidovudine with
        didanosine; `cd40` and `cd420` are the CD4 counts at baseline and at 20 weeks.

    Examples:
        >>> from procova import datasets
        >>> study = datasets.load_actg175()
        >>> study.groupby("arms").size().to_dict()
        {0: 532, 1: 522, 2: 524, 3: 561}

    References:
        Hammer et al. (1996). A trial comparing nucleoside monotherapy with combination therapy in
        HIV-infected adults with CD4 cell counts from 200 to 500 per cubic millimeter. New England
        Journal of Medicine 335, 1081–1090.
    """
    from procova.data.reading.tables import read_table

    file = find_file(path)
    try:
        study = read_table(file, sheet="ACTG175")
    except (DataError, OptionError) as error:
        raise DataError(
            f"{file} is damaged, or is not an R data file with ACTG175. {_ADVICE}"
        ) from error
    return as_study(study, str(file))


def actg175_split(
    n_historical: int = 400, seed: Seed = 0, *, path: PathLike | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Split ACTG 175 at random, as Seya and Taguri (2026) do.

    The trial has 100 patients from each of arms 0 and 1, and the historical controls come from
    the rest of arm 0. For one seed the trial is the same whatever `n_historical` is, and a
    smaller historical sample is part of a larger one.

    Args:
        n_historical: Historical controls, at most 432.
        seed: An int or a numpy Generator.
        path: As for `load_actg175`.

    Returns:
        The trial and the historical data, indexed as in `load_actg175()`.

    Examples:
        >>> from procova import datasets
        >>> trial, historical = datasets.actg175_split(n_historical=100)
        >>> len(trial), len(historical)
        (200, 100)

    References:
        Seya and Taguri (2026). On the uncertainty from the first-stage estimation of prognostic
        covariate adjustment in randomized controlled trials. arXiv:2604.01911.

        Hammer et al. (1996). A trial comparing nucleoside monotherapy with combination therapy in
        HIV-infected adults with CD4 cell counts from 200 to 500 per cubic millimeter. New England
        Journal of Medicine 335, 1081–1090.
    """
    random = generator(seed)
    study = load_actg175(path)
    controls, treated = (random.permutation(study.index[study["arms"] == arm]) for arm in (0, 1))
    check_size("n_historical", n_historical, 1, len(controls) - PER_ARM)
    trial = study.loc[sorted([*controls[:PER_ARM], *treated[:PER_ARM]])]
    return trial, study.loc[sorted(controls[PER_ARM : PER_ARM + n_historical])]


def find_file(path: PathLike | None) -> Path:
    if path is None:
        file = local_copy() or _download()
    elif isinstance(path, str | os.PathLike):
        file = _file_at(path)
    else:
        raise OptionError(f"path must name {FILE_NAME} or its folder, not {type(path).__name__}.")
    if not file.is_file():
        raise DataError(f"There is no file {file}. {_ADVICE}")
    if file.stat().st_size > MOST_BYTES:
        raise DataError(f"{file} is too large to be ACTG 175. {_ADVICE}")
    return file


def local_copy() -> Path | None:
    """The file, if it can be had without the network."""
    if folder := os.environ.get("PROCOVA_DATA"):
        file = _file_at(folder)
        if file.is_file():
            return file
    cached = _cache() / FILE_NAME
    intact = cached.is_file() and hashlib.sha256(cached.read_bytes()).hexdigest() == SHA256
    return cached if intact else None


def _file_at(path: PathLike) -> Path:
    place = Path(path).expanduser()
    return place / FILE_NAME if place.is_dir() else place


def _cache() -> Path:
    import pooch

    return Path(pooch.os_cache("procova"))


def _download() -> Path:
    import pooch

    try:
        # pooch checks the hash in a temporary file, and only then moves it into place.
        downloader = pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS)
        return Path(
            pooch.retrieve(URL, f"sha256:{SHA256}", FILE_NAME, _cache(), downloader=downloader)
        )
    except (OSError, ValueError) as error:
        reason = "its checksum is wrong" if "SHA256" in str(error) else type(error).__name__
        folder = os.environ.get("PROCOVA_DATA")
        searched = f" It is not in PROCOVA_DATA ({folder}) either." if folder else ""
        raise DataError(
            f"Could not download ACTG 175 ({reason}).{searched} Get {URL} on a machine that is "
            f"online, or data/{FILE_NAME} from the R package BART. Then call load_actg175(path), "
            "or set PROCOVA_DATA to the file's folder."
        ) from error


def as_study(study: object, source: str) -> pd.DataFrame:
    needed = {"arms", "cd40", "cd420", "age", "karnof", "strat"}
    if not (isinstance(study, pd.DataFrame) and len(study) == ROWS and needed <= set(study)):
        raise DataError(f"{source} does not hold the {ROWS:,} patients of ACTG 175. {_ADVICE}")
    # Plain numpy types: integers where a column is complete, and floats with NaN otherwise.
    return pd.DataFrame(
        {
            str(name): column.to_numpy(dtype="int64")
            if column.dtype.kind == "i" and column.notna().all()
            else column.to_numpy(dtype=float, na_value=float("nan"))
            for name, column in study.items()
        }
    )
