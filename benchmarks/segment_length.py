"""The cost of a scan against its segments' length, and how often it factors a covariance.

Run: OMP_NUM_THREADS=1 python benchmarks/segment_length.py H1_FILE L1_FILE
The files are GW150914's at 16 kHz.
"""

import sys
import tempfile
import time
import warnings

from kerr_ringdown.likelihood.covariance import _taps
from kerr_ringdown_plugins.analysis import scan

EVENT = {"t0": 1126259462.4083, "ra": 1.95, "dec": -1.27, "reference_mass": 68, "modes": "220 221"}


def cost(strain: dict[str, str], duration: float, starts: str) -> tuple[float, int]:
    """CPU seconds, and the number of covariances that were factored."""
    _taps.cache_clear()
    options = {"duration": duration, "sample_rate": 16384, "samples": 1000, "processes": 1}
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        scan(strain, **EVENT, **options, starts=starts, outdir=folder)
        return time.process_time() - started, _taps.cache_info().misses


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    files = dict(zip(("H1", "L1"), sys.argv[1:], strict=True))
    cost(files, 0.1, "0M")  # imports are not counted
    found = {duration: cost(files, duration, "0:10:2M") for duration in (0.2, 2.0)}
    for duration, (seconds, factored) in found.items():
        print(f"{duration} s from 6 starts: {seconds:.1f} CPU s, {factored} covariances factored")
    print(f"Ten times the length costs {found[2.0][0] / found[0.2][0]:.1f} times as much")
