"""Strain from the Gravitational Wave Open Science Center, through gwpy."""

from __future__ import annotations

import math
import os
from contextlib import suppress

import numpy as np

from .stretch import LENGTH, Recording, reach


def download(detector: str, t0: float, sample_rate: float) -> Recording:
    """Fetch the data around ``t0``, at the lower of GWOSC's rates that ``sample_rate`` allows."""
    rate = 4096 if sample_rate <= 4096 else 16384
    middle = math.floor(t0)
    recording = _fetch(detector, middle - LENGTH // 2, middle + LENGTH // 2, rate)
    if not np.isfinite(recording.samples).all():
        # The stretch will slide away from the gap, if more data are published there.
        with suppress(OSError):
            recording = _fetch(detector, *reach(t0), rate)
    return recording


def _fetch(detector: str, start: int, end: int, rate: int) -> Recording:
    from gwosc.api import DEFAULT_URL
    from gwpy.timeseries import TimeSeries

    # The client reads this variable only once, as it is imported.
    host = os.environ.get("GWOSC_SERVER_URL", DEFAULT_URL)
    try:
        series = TimeSeries.fetch_open_data(detector, start, end, sample_rate=rate, host=host)
    except Exception as error:
        # gwpy passes on errors of many kinds from three libraries, some of them in groups.
        cause = getattr(error, "exceptions", [error])[0]
        reason = " ".join(str(cause).split()) or type(cause).__name__
        raise OSError(
            f"could not get {detector} data for GPS {start} to {end} from {host}: {reason}"
        ) from None
    return Recording(series.value, series.t0.value, series.sample_rate.value, "GWOSC")
