"""The one way in for strain, whatever its form."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from .detectors import gps_seconds
from .hdf5 import read_hdf5

if TYPE_CHECKING:
    from gwpy.timeseries import TimeSeries


def read_strain(
    source: str | os.PathLike[str], detector: str, t0: float, *, channel: str | None = None
) -> TimeSeries:
    """Read the gap-free stretch of up to 32 s around the GPS time ``t0``."""
    from gwpy.timeseries import TimeSeries

    stretch = read_hdf5(Path(source), detector, gps_seconds(t0), channel)
    name = f"{detector} strain of {stretch.source}"
    return TimeSeries(stretch.samples, t0=stretch.start, sample_rate=stretch.rate, name=name)
