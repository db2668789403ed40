"""A short run of the fuzzers."""

import pytest

from benchmarks import fuzz


@pytest.mark.parametrize("target", fuzz.TARGETS)
def test_any_input_gives_a_result_or_our_error(target, tmp_path):
    found = {seed: fuzz.finding(fuzz.case(target, seed, tmp_path / "in")[1]) for seed in range(150)}
    assert {seed: what for seed, what in found.items() if what not in (None, "slow")} == {}
