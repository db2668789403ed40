"""The size of a saved learner, and the time that it takes to score, beside the model in memory."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.reporting import print_table
from procova import datasets, load_model, prognostic_model


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def measure(learner, path):
    new, controls = datasets.simulated_trial(100_000, 2000)
    # A step that no line or spline follows, so that the stack gives its trees weight.
    controls["Y"] += 8 * np.sign(controls.age - 60) * np.sign(controls.bmi - 27)
    model = prognostic_model("Y ~ baseline + age + bmi + sex + stage", controls, learner=learner)
    saving = seconds(model.save, path)
    loading, loaded = seconds(load_model, path), load_model(path)
    gap = (loaded.predict(new) / model.predict(new) - 1).abs().max()
    times = [[seconds(each.predict, new) for each in (model, loaded)] for _ in range(3)]
    in_memory, from_file = np.min(times, axis=0)
    figures = [path.stat().st_size / 1e6, saving, loading, in_memory, from_file]
    return [learner, *(f"{x:.2f}" for x in [*figures, from_file / in_memory]), f"{gap:.0e}"]


def main():
    with tempfile.TemporaryDirectory() as folder:
        rows = [measure(name, Path(folder) / "m.json") for name in ("super", "forest", "boosting")]
    header = ["Learner", "MB", "Save (s)", "Load (s)", "Score in memory (s)", "Score, loaded (s)"]
    print_table("Saved learners", [*header, "Ratio", "Largest relative difference"], rows)


if __name__ == "__main__":
    main()
