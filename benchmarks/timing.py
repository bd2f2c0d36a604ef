"""Times jobs that take turns in one process, so that a slow spell of the machine falls on all alike."""

import statistics
import time
from collections.abc import Callable, Mapping

Job = Callable[[], int]  # does its work, and says on how many photos

_PAUSE = 0.1  # another library's threads spin for a while after their work


def seconds_a_photo(jobs: Mapping[str, Job], turns: int) -> dict[str, float]:
    """Each job's median."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(turns):
        for name, job in jobs.items():
            time.sleep(_PAUSE)
            start = time.perf_counter()
            count = job()
            seconds[name].append((time.perf_counter() - start) / count)
    return {name: statistics.median(own) for name, own in seconds.items()}
