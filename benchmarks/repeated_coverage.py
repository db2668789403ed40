"""Coverage for repeated measures and for imputation: python -m benchmarks.repeated_coverage [PART]

PART is "mixed", "mar", "jump" or "by_arm". Each takes up to five minutes on one core.
"""

import sys
from functools import partial

import numpy as np

from benchmarks.reporting import print_table
from benchmarks.studies import repeated
from benchmarks.studies.one_at_a_time import OneAtATime
from benchmarks.studies.repeated import BASELINE, Scenario
from benchmarks.studies.repeated_batches import mixed_models
from procova import procova
from procova.workers import keep_freed_memory

SCENARIOS = {
    "1:1, equal variances": Scenario(),
    "1:1, SD 1.5 times as large if treated": Scenario(spreads=(1, 1.5)),
    "2:1, equal variances": Scenario(treated_share=2 / 3),
    "2:1, SD 1.5 times as large in controls": Scenario(treated_share=2 / 3, spreads=(1.5, 1)),
}
HEADER = ["", "Coverage", "Bias", "SD of estimates", "Mean standard error"]


def run(replicate, count, seed, *arguments):
    results = OneAtATime(partial(replicate, *arguments))(np.random.default_rng(seed), count)
    assert not len(results.pop("failures"))
    return results


def figures(intervals, truth):
    estimate, error, low, high = intervals.T
    numbers = estimate.mean() - truth, estimate.std(ddof=1), error.mean()
    return [f"{np.mean((low < truth) & (truth < high)):.1%}", *(f"{x:z.3f}" for x in numbers)]


def mixed():
    for seed, (name, scenario) in enumerate(SCENARIOS.items()):
        random = np.random.default_rng(seed)
        batches = [mixed_models(scenario, random, 50) for _ in range(40)]
        scored, baseline = map(np.concatenate, zip(*batches, strict=True))
        saved = 1 - scored[:, 0].var() / baseline.var()
        yield [name, *figures(scored, scenario.effect), f"{saved:.0%}"]


def by_arm():
    """One trial, so large that its error is the bias."""
    scenario = Scenario(n=200_000, correlations=(0.3, 0.8))
    trial = scenario.draw(np.random.default_rng(10))[0].frame()
    for formula in (BASELINE, BASELINE.replace("| id", "| A / id")):
        effect = procova(formula, trial, hc="classical").effect(visit=4).iloc[0]
        yield [formula, f"{effect['estimate']:.3f}", f"{effect['std_error']:.3f}"]


def imputed(strategy, effect, scores, draws):
    for seed, with_score in enumerate(scores, start=20):
        scenario = Scenario(n=100, effect=effect)
        results = run(repeated.imputations, 1000, seed, scenario, strategy, with_score, draws)
        for name, own in results.items():
            yield [f"{name}, {'with' if with_score else 'without'} a score", *figures(own, effect)]


PARTS = {
    "mixed": ("The default, over 2,000 replicates", [*HEADER, "Variance saved"], mixed()),
    "mar": ("Missing at random, over 1,000", HEADER, imputed("MAR", 0.5, [True, False], 20)),
    "jump": ("Jump to reference, no effect, over 1,000", HEADER, imputed("JR", 0, [True], 20)),
    "by_arm": (
        "Correlations of 0.3 and 0.8, effect 0.5",
        ["", "Estimate", "Standard error"],
        by_arm(),
    ),
}

if __name__ == "__main__":
    keep_freed_memory()
    for part in sys.argv[1:] or PARTS:
        print_table(*PARTS[part])
