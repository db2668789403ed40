"""The R package, and its source inside the wheel."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import procova
from tests.support.r import require_r_packages

ROOT = Path(__file__).parents[2]


def test_the_r_package_passes_r_cmd_check(tmp_path):
    require_r_packages("generics", "reticulate", "sandwich", "survival", "testthat")
    # With no repository to ask, the check stays off the network.
    (tmp_path / "src" / "contrib").mkdir(parents=True)
    (tmp_path / "src" / "contrib" / "PACKAGES").touch()
    (tmp_path / "profile").write_text(f'options(repos = c(CRAN = "{tmp_path.as_uri()}"))\n')
    settings = {"RETICULATE_PYTHON": sys.executable, "R_PROFILE_USER": str(tmp_path / "profile")}
    archive = f"procova_{procova.__version__}.tar.gz"
    for command in (["build", ROOT / "r-bridge"], ["check", "--no-manual", archive]):
        run = subprocess.run(
            ["R", "CMD", *command],
            cwd=tmp_path,
            env=os.environ | settings,
            capture_output=True,
            text=True,
        )
        assert run.returncode == 0, run.stdout + run.stderr
    assert "Status: OK" in run.stdout, run.stdout
    assert (
        "FAIL 0 | WARN 0 | SKIP 0" in (tmp_path / "procova.Rcheck/tests/testthat.Rout").read_text()
    )


def test_the_wheel_ships_the_one_copy_of_the_r_code(tmp_path):
    build = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target=wheel",
        f"--directory={tmp_path}",
    ]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path)
    code = "from procova.r import implementation as p; print(p.__file__); print(p.implementation())"
    location, *source = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, text=True
    ).splitlines()
    assert Path(location).is_relative_to(tmp_path)
    assert (ROOT / "r-bridge/R/reference-trial.R").read_text().strip() in "\n".join(source)
