"""Coverage for repeated measures and for imputation: python -m benchmarks.repeated_coverage [PART]

PART is "mixed" or "imputed". Each takes about ten minutes on one core.
"""

import sys
import warnings
from functools import partial

import numpy as np

from benchmarks.reporting import print_table
from benchmarks.studies.one_at_a_time import OneAtATime
from benchmarks.studies.repeated import Scenario, by_arm, figures, imputations, mixed_models

SCENARIOS = {
    "1:1, equal variances": Scenario(),
    "1:1, SD 1.5 times as large if treated": Scenario(spreads=(1, 1.5)),
    "2:1, equal variances": Scenario(treated_share=2 / 3),
    "2:1, SD 1.5 times as large if treated": Scenario(treated_share=2 / 3, spreads=(1, 1.5)),
    "2:1, SD 1.5 times as large in controls": Scenario(treated_share=2 / 3, spreads=(1.5, 1)),
}


def run(replicate, count, seed):
    results = OneAtATime(replicate)(np.random.default_rng(seed), count)
    return results, len(results.pop("failures"))


def mixed():
    header = ["Trial", "Dropout", "With the score", "Baseline only", "Baseline only, KR"]
    print_table("Coverage over 2,000 replicates", [*header, "Variance saved", "Failed"], [])
    for seed, (name, scenario) in enumerate(SCENARIOS.items()):
        results, failed = run(partial(mixed_models, scenario), 2000, seed)
        found = [figures(results[each], scenario.effect) for each in ("score", "baseline", "KR")]
        saved = 1 - (found[0][2] / found[1][2]) ** 2
        cells = [f"{results['dropout'].mean():.0%}", *(f"{each[0]:.1%}" for each in found)]
        print(f"| {name} | {' | '.join(cells)} | {saved:.0%} | {failed} |", flush=True)
    scenario = Scenario(n=2000, correlations=(0.3, 0.8))
    results, _ = run(partial(by_arm, scenario), 200, 10)
    rows = [[name, f"{figures(own, scenario.effect)[1]:.3f}"] for name, own in results.items()]
    print_table("Correlations of 0.3 and 0.8, n = 2,000", ["Covariance", "Bias"], rows)


def imputed():
    header = ["Inference", "Coverage", "Bias", "SD of estimates", "Mean standard error"]
    for seed, (strategy, effect) in enumerate([("MAR", 0.5), ("JR", 0)], start=20):
        replicate = partial(imputations, Scenario(effect=effect), strategy, 50)
        results, failed = run(replicate, 1000, seed)
        found = {name: figures(own, effect) for name, own in results.items()}
        rows = [[name, f"{f[0]:.1%}", *(f"{x:z.3f}" for x in f[1:])] for name, f in found.items()]
        print_table(f"{strategy}, effect {effect}: 1,000 replicates, {failed} failed", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ["mixed", "imputed"]:
        {"mixed": mixed, "imputed": imputed}[part]()
