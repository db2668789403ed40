"""simulate() against a plain R loop, against drawing its random numbers, and on two workers."""

import subprocess
from pathlib import Path

import numpy as np

from benchmarks.reporting import print_machine, print_table
from benchmarks.timing import median_seconds
from procova import simulate
from procova.studies.prognostic.batches import InBatches
from procova.studies.prognostic.scenarios import SCENARIOS
from procova.studies.runner import stream

N, REPLICATES, R_REPLICATES = 100, 20_000, 500


def r_loop():
    """Seconds for each replicate, without R's start-up; and the mean effect and its error."""
    command = ["Rscript", Path(__file__).with_name("plain_loop.R"), str(R_REPLICATES)]
    seconds, *means = map(float, subprocess.check_output(command, text=True).split())
    return seconds / R_REPLICATES, means


def draw_only():
    """The same kinds and numbers of draws, in the same batches, into one array."""
    random, batch = stream(0, "", 0), InBatches(SCENARIOS["D-5"], N, N, "HC0", 0.05).batch
    out = np.empty((batch, 2 * N))
    for _ in range(REPLICATES // batch):
        random.integers(2, size=(batch, N))
        for draw in [random.random] * 5 + [random.standard_normal] * 2:
            draw(out=out)
        random.standard_exponential(out=out)
        random.standard_gamma(5, out=out)


def main():
    print_machine()

    def study(name):
        return lambda: simulate(name, n=N, n_historical=N, replicates=REPLICATES)

    times = median_seconds([study("D-5"), study("A-1"), draw_only], 7) / REPLICATES
    in_r, means = min(r_loop() for _ in range(3))
    row = study("D-5")().table.iloc[1]
    np.testing.assert_allclose(means, [row.mean_estimate, row.mean_se_fixed], atol=0.05)
    names = ["D-5", "A-1", "Drawing the random numbers alone", "R loop, D-5"]
    rows = [
        [name, f"{own * 1e6:,.1f} µs", f"{in_r / own:.0f}", f"{own / times[2]:.2f}"]
        for name, own in zip(names, [*times, in_r], strict=True)
    ]
    print_table(
        "One replicate, on one core", ["", "Time", "Times R's speed", "Over the draws"], rows
    )

    def workers(n_jobs):
        return lambda: simulate("all", n=200, n_historical=[100, 800], n_jobs=n_jobs)

    one, two = median_seconds([workers(1), workers(2)], 3)
    row = [f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}"]
    print_table("72,000 fits", ["One worker", "Two workers", "Ratio"], [row])


if __name__ == "__main__":
    main()
