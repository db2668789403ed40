"""The moment fit beside a loop of cvxpy and scipy, and how the tests' time and memory grow."""

import resource
import subprocess
import sys
import time

import numpy as np

from benchmarks.reporting import print_machine, print_table
from benchmarks.studies.panel import scenarios
from benchmarks.studies.panel.scenarios import MAIN_FORMULA
from procova import fit_panel
from procova.estimation.quadratic import solve_quadratic
from procova.panel.moments import Penalties, moment_forms
from procova.panel.result import fit_of

TRACE, RIDGE, _ = Penalties()


def cpu_seconds(call, repeats=3):
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        seconds.append(time.process_time() - start)
    return np.median(seconds)


def moment_problems(draw, formula):
    """Each unit's moments, from a linear learner so that no two are the same."""
    panel = fit_panel(formula, draw.frame)
    view, residuals = fit_of(panel).experiment.blind(), fit_of(panel).effect_fit.residuals
    later, earlier = np.tril_indices(scenarios.PERIODS, -1)
    products = residuals[:, later] * residuals[:, earlier]
    forms = moment_forms(view.schedule.exposure(), view.shares[0], constant=False)
    return forms, fit_of(panel).settings.regressor.predict(view.features, products)


def one_at_a_time(forms, moments):
    """The peer at its best: the program is compiled once, and the Jacobian is given."""
    import cvxpy as cp
    from scipy.optimize import least_squares

    count, size, _ = forms.shape
    matrix, target = cp.Variable((size, size), PSD=True), cp.Parameter(count)
    errors = forms.reshape(count, -1) @ cp.vec(matrix, order="C") - target
    problem = cp.Problem(cp.Minimize(cp.sum_squares(errors) / count + TRACE * cp.trace(matrix)))
    effects = []
    for target.value in moments:
        problem.solve(solver="CLARABEL")
        values, vectors = np.linalg.eigh(matrix.value)
        refined = least_squares(
            lambda v: np.append(forms @ v @ v - target.value, RIDGE**0.5 * v),
            np.sqrt(max(values[-1], 0)) * vectors[:, -1],
            lambda v: np.vstack([2 * forms @ v, RIDGE**0.5 * np.eye(size)]),
            method="lm",
        )
        effects.append(refined.x)
    return np.array(effects)


def against_the_loop(name, draw, formula):
    forms, moments = moment_problems(draw, formula)
    one_at_a_time(forms, moments[:2])  # loads cvxpy
    found = {}
    guess = solve_quadratic(forms, moments.mean(axis=0, keepdims=True), TRACE, RIDGE)
    ours = cpu_seconds(
        lambda: found.update(ours=solve_quadratic(forms, moments, TRACE, RIDGE, guess=guess))
    )
    peer = cpu_seconds(lambda: found.update(peer=one_at_a_time(forms, moments)), 1)
    whole = cpu_seconds(lambda: fit_panel(formula, draw.frame, method="moments"))
    own, other = (
        ((np.einsum("na,jab,nb->nj", v, forms, v) - moments) ** 2).sum(1) + RIDGE * (v**2).sum(1)
        for v in (found["ours"], found["peer"])
    )
    times = [f"{1000 * each:,.0f} ms" for each in (ours, peer)]
    as_good = f"{np.mean(own <= other + 1e-8):.1%}"
    return [name, *times, f"{peer / ours:.0f}", as_good, f"{1000 * whole:,.0f} ms"]


def main_frame(n):
    return scenarios.main(np.random.default_rng(0), n, decay=0.9).frame


def growth():
    tasks = {}
    for n in (6400, 25_600):
        frame = main_frame(n)
        panel = fit_panel(MAIN_FORMULA, frame)
        calls = {
            f"Fit, {m}": lambda m=m, f=frame: fit_panel(MAIN_FORMULA, f, method=m)
            for m in ("mixture", "moments", "parametric")
        }
        calls["Global test, 999 draws"] = lambda p=panel: p.test(draws=999)
        calls["Test of lag 1, 999 draws"] = lambda p=panel: p.test(lag=1, draws=999)
        for name, call in calls.items():
            tasks.setdefault(name, []).append(cpu_seconds(call, 1))
    panel = fit_panel(MAIN_FORMULA, main_frame(500))
    tasks["Global test, 500 units: 10,000 and 40,000 draws"] = [
        cpu_seconds(lambda d=draws: panel.test(draws=d), 1) for draws in (10_000, 40_000)
    ]
    return [[name, f"{a:.2f} s", f"{b:.2f} s", f"{b / a:.1f}"] for name, (a, b) in tasks.items()]


def long_panel(units=8000, periods=72):
    """Monthly outcomes for six years, with a start in every month but the first, and some never."""
    random = np.random.default_rng(0)
    start, x = random.integers(2, periods + 2, units), random.normal(size=(3, units))
    unit, period = np.divmod(np.arange(units * periods), periods)
    outcome = random.normal(x.sum(axis=0)[unit] + 0.2 * (period + 1 >= start[unit]))
    start = np.where(start > periods, np.nan, start)
    frame = {"id": unit, "period": period + 1, "start": start[unit], "Y": outcome}
    frame |= {"X1": x[0, unit], "X2": x[1, unit]}
    seconds = cpu_seconds(lambda: fit_panel("Y ~ X1 + X2", frame), 1)
    print(f"\nA fit of {units:,} units by {periods} periods: {seconds:.1f} s")


def peak_memory():
    """In a process of its own: all three fits of 25,600 units, a global test and a lag test."""
    frame = main_frame(25_600)
    for method in ("parametric", "moments", "mixture"):
        panel = fit_panel(MAIN_FORMULA, frame, method=method)
    panel.test(draws=199), panel.test(lag=1, draws=199)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"\nPeak resident memory at 25,600 units: {megabytes:,.0f} MB")


def main():
    print_machine()
    # First, because a child's peak counts the memory that its parent had.
    subprocess.run([sys.executable, "-m", "benchmarks.panel_speed", "memory"], check=True)
    random = np.random.default_rng(0)
    rows = [
        against_the_loop("Main", scenarios.main(random, 500, decay=0.9), MAIN_FORMULA),
        against_the_loop("Consistency", scenarios.consistency(random, 500), "Y ~ x"),
    ]
    header = ["Study", "Batched", "Loop", "Times as fast", "Loss no higher", "Whole fit_panel"]
    print_table("The moment fit of 500 units", header, rows)
    print_table("Growth", ["Task", "6,400 units", "25,600 units", "Ratio"], growth())
    long_panel()


if __name__ == "__main__":
    {"memory": peak_memory, "long": long_panel, "": main}["".join(sys.argv[1:])]()
