"""Time one case against its yardstick, and print the result as JSON.

Each case has a process of its own, so that its peak memory is its own.
"""

import json
import resource
import sys
import time
import warnings

import numpy as np

from tests.benchmarks.cases import JOBS, Timed

WARM_UP_ROWS = 300


def seconds(work):
    if work is None:
        return np.nan
    start = time.perf_counter()
    result = work()
    return result.seconds if isinstance(result, Timed) else time.perf_counter() - start


def peak_gib():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def measure(name, n):
    job = JOBS[name]
    ours, yardstick = job.build(WARM_UP_ROWS)  # imports and caches are not timed
    seconds(ours)
    if job.r_package is None:  # R starts afresh each time, and times itself
        seconds(yardstick)
    ours, yardstick = job.build(n)
    first, peak, rounds = seconds(ours), peak_gib(), job.rounds.get(n, 1)
    times = [(first, seconds(yardstick))]
    times += [(seconds(ours), seconds(yardstick)) for _ in range(rounds - 1)]
    mine, theirs = np.median(times, axis=0)
    return {
        "design": name,
        "n": n,
        "rounds": rounds,
        "seconds": mine,
        "yardstick_seconds": theirs,
        "peak_gib": peak,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(measure(sys.argv[1], int(sys.argv[2]))))
