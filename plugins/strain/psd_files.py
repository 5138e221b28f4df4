"""Noise spectra from files."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .columns import Columns, file_format, load_array, open_text, parse_columns
from .detectors import lal_name
from .hdf5 import datasets, open_hdf5, text

if TYPE_CHECKING:
    from gwpy.frequencyseries import FrequencySeries

# Detectors reach 1e-25 to 1e-18 /√Hz, so PSDs and ASDs lie either side of the first bound.
_LARGEST_PSD = 1e-30
_LARGEST_ASD = 1e-15

_FREQUENCY = re.compile(r"freq|^f\b", re.IGNORECASE)
_SITES = {"H1": "hanford", "L1": "livingston", "V1": "virgo", "K1": "kagra", "G1": "geo"}


def read_psd(
    path: str | os.PathLike[str], *, asd: bool = False, detector: str | None = None
) -> FrequencySeries:
    """Read a one-sided noise spectrum, and return it as a PSD in 1/Hz.

    Parameters
    ----------
    path : path
        Text or CSV, which may be gzipped, with frequencies in Hz and then values; or a frequency
        series that gwpy or PyCBC saved as HDF5 or ``.npy``.
    asd : bool
        Whether the file holds an amplitude spectral density, in 1/√Hz.
    detector : str, optional
        Whose spectrum to take from a file that holds several.
    """
    from gwpy.frequencyseries import FrequencySeries

    file = Path(path).expanduser()
    frequencies, values = (np.asarray(column, np.float64) for column in _read(file, detector))
    faulty = np.flatnonzero(~np.isfinite(frequencies) | (frequencies < 0) | (values < 0))
    if faulty.size:
        raise ValueError(
            f"{file} has a negative number, or no frequency, in data row {faulty[0] + 1}"
        )
    _check_kind(values, asd, file)
    # Curves that were joined from pieces repeat a frequency where the pieces meet.
    frequencies, first = np.unique(frequencies, return_index=True)
    if len(frequencies) < max(2, len(values) / 2):
        raise ValueError(f"{file} has too few distinct frequencies for a spectrum")
    with np.errstate(over="ignore"):
        power = values[first] ** 2 if asd else values[first]
    return FrequencySeries(power, frequencies=frequencies, unit="1/Hz", name=f"in {file}")


def _read(path: Path, detector: str | None) -> tuple[np.ndarray, np.ndarray]:
    kind = file_format(path)
    if kind == "gwf":
        raise ValueError(f"{path} is a frame file, not a spectrum")
    if kind == "hdf5":
        return _from_hdf5(path, detector)
    if kind == "npy":
        return _from_columns(load_array(path), detector, path)
    with open_text(path) as stream:
        return _from_columns(parse_columns(stream.read(), str(path)), detector, path)


def _from_columns(
    columns: Columns, detector: str | None, path: Path
) -> tuple[np.ndarray, np.ndarray]:
    frequencies, named = columns.split(_FREQUENCY, str(path))
    return frequencies, named[_choose(list(named), detector, path)]


def _from_hdf5(path: Path, detector: str | None) -> tuple[np.ndarray, np.ndarray]:
    with open_hdf5(path) as file:
        spectra = {
            name: dataset
            for name, dataset in datasets(file).items()
            if "delta_f" in dataset.attrs or text(dataset.attrs.get("xunit", "")) == "Hz"
        }
        if not spectra:
            raise ValueError(f"{path} holds no frequency series in the layout of gwpy or PyCBC")
        dataset = spectra[_choose(list(spectra), detector, path)]
        attributes = dataset.attrs
        if "xindex" in attributes:
            return attributes["xindex"], dataset[()]
        step = attributes["delta_f" if "delta_f" in attributes else "dx"]
        return attributes.get("x0", 0.0) + step * np.arange(len(dataset)), dataset[()]


def _choose(names: list[str], detector: str | None, path: Path) -> str:
    """Return the only spectrum, or else the only one that is named after the detector."""
    found = names
    if len(found) > 1 and detector is not None:
        words = {detector.lower(), _SITES.get(lal_name(detector), "?")}
        found = [name for name in names if words & set(re.split(r"[\W_]+", name.lower()))]
    if len(found) > 1:
        found = [name for name in found if re.search(r"(?i)[ap]sd", name)]
    if len(found) != 1:
        whose = "a detector must be given" if detector is None else f"not one alone is {detector}'s"
        raise ValueError(f"{path} has several spectra ({', '.join(names)}), and {whose}")
    return found[0]


def _check_kind(values: np.ndarray, asd: bool, path: Path) -> None:
    usable = values[np.isfinite(values) & (values > 0)]
    if not usable.size:
        raise ValueError(f"{path} is not a spectrum: it has no positive, finite values")
    best = np.quantile(usable, 0.1)
    level = f"its low values are near {best:.1e}"
    if best > _LARGEST_ASD:
        raise ValueError(f"{path} is neither a PSD nor an ASD of strain, or is scaled: {level}")
    if asd and best < _LARGEST_PSD:
        raise ValueError(f"{path} holds a PSD, not an ASD: {level}; give it as a PSD")
    if not asd and best > _LARGEST_PSD:
        raise ValueError(f"{path} holds an ASD, not a PSD: {level}; give it as an ASD")
