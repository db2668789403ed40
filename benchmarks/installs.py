"""Install procova as a stranger would, in new environments outside the checkout, and use it.

`python -m benchmarks.installs` tries a wheel, the source distribution and a local git URL (the last
commit), and then runs the core tests at the lowest versions that pyproject.toml allows. Name any of
`wheel`, `sdist`, `git` and `lowest` to run only those.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from procova import datasets

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
FIT = ["fit", "Y ~ A + prog(baseline + sex)", "trial.csv", "past.parquet", "--json"]
TEST_TOOLS = "cvxpy doubleml hypothesis openpyxl patsy polars pytest pytest-xdist"
CORE_TESTS = "cli data display estimation formula learners prognostic panel observational synthesis"


def run(*command, cwd, check=True):
    settings = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=settings, capture_output=True, text=True)
    assert done.returncode == 0 or not check, done.stdout[-20_000:] + done.stderr[-3000:]
    return done


def environment(folder, *requirements):
    run(sys.executable, "-m", "venv", "env", cwd=folder)
    run(folder / "env/bin/pip", "install", *requirements, cwd=folder)
    return folder / "env/bin"


def use(kind, folder):
    source = f"git+file://localhost{ROOT.as_posix()}"  # older pips need a host's name
    if kind != "git":
        build = ["-m", "hatchling", "build", f"--target={kind}", f"--directory={folder / 'dist'}"]
        run(sys.executable, *build, cwd=ROOT)
        source = next((folder / "dist").iterdir()).as_uri()
    programs = environment(folder, f"procova @ {source}")
    (package,) = folder.glob("env/lib/*/site-packages/procova")
    assert (package / "py.typed").exists()
    trial, past = datasets.simulated_trial()
    trial.to_csv(folder / "trial.csv")
    past.to_parquet(folder / "past.parquet")

    def procova(*arguments, check=True):
        return run(programs / "procova", *arguments, cwd=folder, check=check)

    assert "What the score bought" in procova("demo").stdout
    assert json.loads(procova(*FIT, "--report=out.html").stdout)["nobs"] == 200
    assert 'pip install ".[r]"' in procova(*FIT, "--check-r", check=False).stderr
    run(programs / "pip", "install", f"procova[r] @ {source}", cwd=folder)
    assert json.loads(procova(*FIT, "--check-r").stdout)["crosscheck"]["passed"]
    return "the demo, a fit from files, its report and the R cross-check all ran"


def lowest(folder):
    pins = [re.sub(r">=([^,]*).*", r"==\1", each) for each in PROJECT["dependencies"]]
    programs = environment(folder, *pins, *TEST_TOOLS.split(), "--editable", ROOT)
    tests = [f"tests/{name}" for name in CORE_TESTS.split()] + ["tests/studies/test_simulate.py"]
    # Old releases warn of what their own dependencies have since deprecated.
    flags = ["-q", "-n2", "--tb=short", "-Wignore::DeprecationWarning"]
    summary = run(programs / "python", "-m", "pytest", *flags, *tests, cwd=ROOT).stdout
    return f"{summary.splitlines()[-1]}, with {', '.join(pins)}"


def main(*kinds):
    for kind in kinds or ("wheel", "sdist", "git", "lowest"):
        with tempfile.TemporaryDirectory() as folder:
            result = lowest(Path(folder)) if kind == "lowest" else use(kind, Path(folder))
        print(f"{kind}: {result}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
