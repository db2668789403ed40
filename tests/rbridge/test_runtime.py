"""Starting R, its errors, and what the bridge must leave alone."""

import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from procova import DataError, ProcovaError, ProcovaWarning, procova, rbridge
from procova.r import runtime
from tests.support.trials import people


def test_without_r_the_message_says_what_to_install(tmp_path):
    code = "import procova; procova.rbridge.to_r({'a': [1]})"
    run = subprocess.run(
        [sys.executable, "-c", code], env={"PATH": str(tmp_path)}, capture_output=True, text=True
    )
    assert "RError: This needs R, which was not found. Install it" in run.stderr


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (ModuleNotFoundError(name="rpy2"), r"rpy2, which is not installed. Run pip install"),
        (ImportError("undefined symbol: R_getVar"), "cannot start this R.*undefined symbol"),
    ],
)
def test_a_missing_or_mismatched_rpy2(error, message, monkeypatch):
    def fail(name):
        raise error

    monkeypatch.setattr(runtime.shutil, "which", lambda name: name)
    monkeypatch.setattr(runtime, "import_module", fail)
    with pytest.raises(ProcovaError, match=message):
        runtime.interface.__wrapped__()


@pytest.mark.parametrize("before", [None, "/nowhere"])
def test_starting_r_leaves_the_library_path_that_workers_inherit(before, r):
    settings = {name: os.environ[name] for name in ("PATH", "HOME") if name in os.environ}
    if before:
        settings["LD_LIBRARY_PATH"] = before
    code = (
        "import os, procova; procova.rbridge.to_r({'a': [1]}); "
        "print(os.environ.get('LD_LIBRARY_PATH'))"
    )
    run = subprocess.run([sys.executable, "-c", code], env=settings, capture_output=True, text=True)
    assert run.stdout.strip() == str(before)


def test_rs_errors_and_warnings_become_ours(r, capfd):
    with pytest.raises(ProcovaError, match="R stopped with an error: défaut"):
        runtime.call("function(text) stop(text)", "défaut")
    with pytest.warns(ProcovaWarning, match="R warned: NaNs produced"):
        runtime.call("function() sqrt(-1)")
    assert capfd.readouterr() == ("", "")


def test_the_users_r_is_neither_used_nor_changed(r):
    from rpy2.robjects import conversion, default_converter, pandas2ri

    state = (
        'list(ls(globalenv(), all.names = TRUE), search(), options("contrasts"), Sys.getlocale())'
    )
    fit = procova("y ~ A + site + prog(ns(w1, 2))", people(100), people(100, arms=1))
    r.evalr(
        'lm <- c <- trial <- function(...) stop("masked"); options(contrasts = rep("contr.sum", 2))'
    )
    try:
        before, converter = r.evalr(state), conversion.get_conversion()
        assert rbridge.crosscheck(fit).passed
        with (default_converter + pandas2ri.converter).context():
            assert rbridge.crosscheck(fit).passed
            assert rbridge.from_r(rbridge.to_r({"a": [1, None]}))["a"].isna().sum() == 1
        assert runtime.call("identical", before, r.evalr(state))[0]
        assert conversion.get_conversion() is converter
    finally:
        r.evalr('rm(lm, c, trial); options(contrasts = c("contr.treatment", "contr.poly"))')


def test_actg175_from_the_file(r, actg, actg_file, tmp_path):
    pd.testing.assert_frame_equal(rbridge.load_actg175(actg_file), actg)
    (tmp_path / "ACTG175.rda").write_text("not R data")
    with pytest.raises(rbridge.RError, match="R stopped with an error"):
        rbridge.load_actg175(tmp_path)
    with pytest.raises(DataError, match="There is no file"):
        rbridge.load_actg175(tmp_path / "absent")


@pytest.mark.parametrize("package", ["BART", "speff2trial"])
def test_actg175_from_an_r_package(package, r, actg, actg_file, tmp_path, monkeypatch):
    source, library = tmp_path / package, tmp_path / "library"
    (source / "data").mkdir(parents=True)
    library.mkdir()
    shutil.copyfile(actg_file, source / "data" / "ACTG175.rda")
    (source / "DESCRIPTION").write_text(f"Package: {package}\nVersion: 0.1\nLazyData: true\n")
    (source / "NAMESPACE").touch()
    subprocess.run(
        ["R", "CMD", "INSTALL", f"--library={library}", source], check=True, capture_output=True
    )
    monkeypatch.setattr(
        "procova.rbridge.actg175.find_file", lambda path: pytest.fail("Read a file.")
    )
    paths = runtime.call(".libPaths")
    runtime.call("function(new) .libPaths(c(new, .libPaths()))", str(library))
    try:
        study = rbridge.load_actg175()
    finally:
        runtime.call(".libPaths", paths)
    pd.testing.assert_frame_equal(study, actg)
    assert study["cd496"].isna().sum() == 797
    assert "ACTG175" not in r.globalenv
