"""The clock that the benchmarks share."""

import time
from collections.abc import Callable


def best_times(*tasks: Callable[[], Callable[[], object]], rounds: int = 7) -> list[float]:
    """The shortest time of each task. A task prepares, off the clock, the call that is timed.

    The tasks take turns, so that a slow spell of the machine falls on all of them.
    """
    best = [float("inf")] * len(tasks)
    for _ in range(rounds):
        for i, task in enumerate(tasks):
            call = task()
            start = time.perf_counter()
            call()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"
