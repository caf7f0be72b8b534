"""What the benchmark scripts share."""

import os
import sys
import time
from pathlib import Path


def data_folder():
    if "DTREG_DATA" not in os.environ:
        sys.exit("Set DTREG_DATA to the folder of public scans.")
    return Path(os.environ["DTREG_DATA"]).resolve()


def seconds(function, repeats=3, warm=True):
    """The shortest wall time of several calls, after one that warms the caches."""
    if warm:
        function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def show(job, ours, peer, theirs):
    print(f"{job:52} {ours:8.4f} s  {theirs / ours:7.1f} times as fast as {peer}", flush=True)
