"""Envelopes of the error in calibration, as the LVK publishes them."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from ..tables import read_table
from .detectors import check_file_name, lal_name
from .files import file_format, open_hdf5, split_path

_COLUMNS = "frequency, then magnitude and phase in radians for the median, -1σ and +1σ"


def read_envelope(path: str | os.PathLike[str], detector: str) -> np.ndarray:
    """The rows that `Calibrated` takes, from text or from a PESummary file, or ``file/LABEL``.

    A file holds the factor that corrects the data, as bilby reads it. A signal gets its inverse.
    """
    given = Path(path).expanduser()
    file, label = split_path(given)
    if file_format(file) == "hdf5":
        columns = _from_pesummary(file, label, detector)
    else:
        check_file_name(detector, given)
        columns = np.array(read_table(given).columns)
    if len(columns) != 7 or columns.dtype.kind != "f" or not np.isfinite(columns).all():
        raise ValueError(f"{given} must have seven columns of real numbers: {_COLUMNS}")
    frequencies, first = np.unique(columns[0], return_index=True)
    sizes, phases = columns[1::2, first], columns[2::2, first]
    if len(frequencies) < 2 or frequencies[0] < 0:
        raise ValueError(f"{given} needs two or more frequencies, and none that is negative")
    if sizes.min() <= 0 or not 0.2 < np.median(sizes[0]) < 5 or np.median(abs(phases[2])) > np.pi:
        raise ValueError(f"{given} must hold magnitudes near 1, and no degrees: {_COLUMNS}")
    logs = np.array([np.log(sizes), phases])  # (magnitude and phase, the three curves, frequencies)
    rows = np.array([frequencies, *-logs[:, 0], *abs(logs[:, 2] - logs[:, 1]) / 2])
    return rows[:, frequencies > 0]


def _from_pesummary(path: Path, label: str, detector: str) -> np.ndarray:
    with open_hdf5(path) as file:
        places = {name: f"{name}/priors/calibration/{lal_name(detector)}" for name in file}
        found = {n: file[at][()] for n, at in places.items() if label in ("", n) and at in file}
    if not found:
        raise ValueError(f"{path / label} has no calibration envelope of {detector}")
    first, *others = found.values()
    if not all(np.array_equal(first, each) for each in others):
        raise ValueError(f"{path} has several envelopes; choose one as {path / min(found)}")
    return np.atleast_2d(np.array(first.tolist(), float)).T
