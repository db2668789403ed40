"""Install procova as a stranger would, in new environments outside the checkout, and use it.

`python -m benchmarks.installs` tries a wheel, the source distribution and a local git URL (the last
commit), and then runs the tests at the lowest and the newest versions that pyproject.toml allows.
Name any of `wheel`, `sdist`, `git`, `lowest` and `newest` to run only those. Paths such as
`tests/formula` choose the tests for the last two.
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
REPEATED = ["fit", "Y ~ A * visit + prog(baseline) * visit + us(visit | id)"]
REPEATED += ["visits.csv", "past_visits.csv", "--json"]
INSTALLS, VERSIONS = ("wheel", "sdist", "git"), ("lowest", "newest")


def run(*command, cwd):
    settings = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-20_000:] + done.stderr[-3000:]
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
    visits, past_visits = datasets.simulated_visits(100, 200, visits=3)
    visits.to_csv(folder / "visits.csv", index=False)
    past_visits.to_csv(folder / "past_visits.csv", index=False)

    def procova(*arguments):
        return run(programs / "procova", *arguments, cwd=folder)

    def crosschecked(fit):
        answer = json.loads(procova(*fit, "--check-r").stdout)
        assert answer["crosscheck"]["passed"]
        return answer

    assert "What the score bought" in procova("demo").stdout
    assert json.loads(procova(*FIT, "--report=out.html").stdout)["nobs"] == 200
    assert crosschecked(REPEATED)["nobs"] == len(visits)
    under_rscript = crosschecked(FIT)["crosscheck"]
    run(programs / "pip", "install", f"procova[r] @ {source}", cwd=folder)
    run(programs / "python", "-c", "import procova; procova.rbridge.to_r({'a': [1]})", cwd=folder)
    assert crosschecked(FIT)["crosscheck"] == under_rscript
    return "the demo, a report, repeated measures, and the cross-check with and without rpy2 ran"


def run_tests(versions, folder, tests):
    """A new environment gets the newest versions unless it is told otherwise."""
    lowest = [re.sub(r">=([^,]*).*", r"==\1", each) for each in PROJECT["dependencies"]]
    pins = lowest if versions == "lowest" else []
    programs = environment(folder, *pins, "--editable", f"{ROOT}[dev,r]")
    # Old releases warn of what their own dependencies have since deprecated.
    flags = ["-q", "-n2", "--tb=short", *(["-Wignore::DeprecationWarning"] if pins else [])]
    summary = run(programs / "python", "-m", "pytest", *flags, *tests, cwd=ROOT).stdout
    names = {pin.partition("==")[0] for pin in lowest}
    listed = json.loads(run(programs / "pip", "list", "--format=json", cwd=folder).stdout)
    found = [
        f"{each['name']} {each['version']}"
        for each in listed
        if each["name"].lower().replace("_", "-") in names
    ]
    return f"{summary.splitlines()[-1]}, with {', '.join(found)}"


def main(*words):
    tests = [word for word in words if word.startswith("tests")]
    parts = [word for word in words if word not in tests] or [*INSTALLS, *VERSIONS]
    if not set(parts) <= {*INSTALLS, *VERSIONS}:
        sys.exit(__doc__)
    for part in parts:
        with tempfile.TemporaryDirectory() as name:
            result = (
                use(part, Path(name)) if part in INSTALLS else run_tests(part, Path(name), tests)
            )
        print(f"{part}: {result}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
