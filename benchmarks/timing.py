"""Measure time and memory."""

import time
import tracemalloc

import numpy as np


def median_seconds(calls, repeats):
    """The calls take turns, so that a busy moment falls on each alike."""
    seconds = np.empty((repeats + 1, len(calls)))
    for repeat, position in np.ndindex(seconds.shape):
        start = time.perf_counter()
        calls[position]()
        seconds[repeat, position] = time.perf_counter() - start
    return np.median(seconds[1:], axis=0)


def peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
