"""Timing shared by the benchmarks."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable, Sequence
from typing import Any


def best_times(
    functions: Sequence[Callable[[Any], object]], draw: Callable[[], list[Any]], rounds: int = 15
) -> list[float]:
    """CPU seconds for one call of each function: the best round, with the functions interleaved.

    `draw` gives each round new inputs, so that no cache can answer.
    """
    best = [float("inf")] * len(functions)
    for _ in range(rounds):
        inputs = draw()
        for index, function in enumerate(functions):
            start = time.thread_time()
            for value in inputs:
                function(value)
            best[index] = min(best[index], (time.thread_time() - start) / len(inputs))
    return best


def peak_memory(function: Callable[[Any], object], value: Any) -> int:
    """The most bytes that one call holds at once."""
    tracemalloc.start()
    function(value)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
