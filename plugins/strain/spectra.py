"""Noise spectra from files and from the hosts' classes, and the checks that each one gets."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .detectors import (
    check_detector,
    check_file_name,
    lal_name,
    mentioned_detectors,
    named_detector,
)
from .files import datasets, file_format, open_hdf5, split_path, text
from .formats import Columns

if TYPE_CHECKING:
    from gwpy.frequencyseries import FrequencySeries

# Frequencies and values, under the name that the file gives them.
_Spectra = Mapping[str, tuple[Any, Any]]

_FREQUENCY = re.compile(r"freq|^f\b", re.IGNORECASE)
_NOT_SPECTRA = {"gwf": "a frame file", "list": "a list of files"}

# Detectors reach 1e-25 to 1e-18 /√Hz, so PSDs and ASDs lie either side of the first bound.
_LARGEST_PSD = 1e-30
_LARGEST_ASD = 1e-15


def read_psd(
    path: str | os.PathLike[str], *, asd: bool = False, detector: str | None = None
) -> FrequencySeries:
    """Read a one-sided noise spectrum, and return it as a PSD in 1/Hz.

    Parameters
    ----------
    path : path
        Text or CSV with frequencies in Hz and then values, or LIGO_LW XML, either of which may be
        gzipped; a frequency series that gwpy or PyCBC saved as HDF5 or ``.npy``; or a PESummary
        result. ``"result.h5/LABEL"`` picks one analysis or dataset within an HDF5 file.
    asd : bool
        Whether the file holds an amplitude spectral density, in 1/√Hz. The wrong kind is refused.
    detector : str, optional
        Whose spectrum to take from a file that holds several. That of another detector is refused.

    Returns
    -------
    gwpy.frequencyseries.FrequencySeries
        On the file's own frequencies, in increasing order.

    Examples
    --------
    >>> rows = [[20, 2e-22, 3e-22], [100, 4e-24, 5e-24], [1024, 1e-23, 2e-23]]
    >>> np.savetxt("asds.txt", rows, header="frequency H1 L1")
    >>> psd = read_psd("asds.txt", asd=True, detector="L1")
    >>> print(psd.frequencies[1], f"{psd.value[1]:.2g}")
    100.0 Hz 2.5e-47
    """
    from gwpy.frequencyseries import FrequencySeries

    given = Path(path).expanduser()
    spectrum = _choose(_read(given), detector, given)
    frequencies, values = (np.asarray(column, np.float64) for column in spectrum)
    faulty = np.flatnonzero(~np.isfinite(frequencies) | (frequencies < 0) | (values < 0))
    if faulty.size:
        raise ValueError(
            f"{given} has a negative number, or no frequency, in data row {faulty[0] + 1}"
        )
    check_size(values, asd, str(given))
    # Curves that were joined from pieces repeat a frequency where the pieces meet.
    frequencies, first = np.unique(frequencies, return_index=True)
    if len(frequencies) < max(2, len(values) / 2):
        raise ValueError(f"{given} has too few distinct frequencies for a spectrum")
    with np.errstate(over="ignore"):
        power = values[first] ** 2 if asd else values[first]
    return FrequencySeries(power, frequencies=frequencies, unit="1/Hz", name=f"in {given}")


def _read(path: Path) -> _Spectra:
    file, within = split_path(path)
    kind = file_format(file)
    if kind == "hdf5":
        return _from_hdf5(file, within)
    if within:
        raise NotADirectoryError(f"cannot read {path}: {file} is neither a folder nor HDF5")
    if kind in _NOT_SPECTRA:
        raise ValueError(f"{path} is {_NOT_SPECTRA[kind]}, not a spectrum")
    if kind == "xml":
        return _from_xml(path)
    columns = Columns.from_array(path) if kind == "npy" else Columns.from_text(path)
    is_network = any(map(mentioned_detectors, columns.names or ()))
    if not is_network and (total := _total(columns.values[1:])) is not None:
        return {"": (columns.values[0], total)}
    frequencies, named = columns.split(_FREQUENCY, str(path))
    return {name: (frequencies, values) for name, values in named.items()}


def _total(curves: Any) -> np.ndarray | None:
    """The curve that is the sum of all the others, if there is one.

    The powers of a noise budget's terms add. So do the inverse powers of interferometers that
    observe together, such as the two of ET-D. The curves may be amplitudes or powers.
    """
    if len(curves) < 3:
        return None
    curves = np.array(curves)  # (curves, frequencies)
    with np.errstate(all="ignore"):
        for index, curve in enumerate(curves):
            ratios = np.delete(curves, index, axis=0) / curve
            for power in (1, 2, -1, -2):
                # The tolerance admits curves that were printed with three digits.
                if np.mean(np.abs((ratios**power).sum(axis=0) - 1) < 0.02) > 0.99:
                    return curve
    return None


def _from_xml(path: Path) -> _Spectra:
    import lal.series
    from igwn_ligolw.ligolw import FilteringLIGOLWContentHandler
    from igwn_ligolw.utils import load_filename

    # Once PyCBC is imported, the tables of older files fail checks that the spectra do not need.
    without_tables = partial(
        FilteringLIGOLWContentHandler, element_filter=lambda tag, _: tag != "Table"
    )
    try:
        document = load_filename(str(path), contenthandler=without_tables)
        found = lal.series.read_psd_xmldoc(document, root_name=None)
    except Exception as error:
        # The XML parser and LIGO_LW's elements each have errors of their own.
        reason = " ".join(str(error).split())
        raise ValueError(f"{path} is truncated, or is not LAL's LIGO_LW: {reason}") from None
    spectra = {
        name: (series.f0 + series.deltaF * np.arange(series.data.length), series.data.data)
        for name, series in found.items()
        if series is not None
    }
    if not spectra:
        raise ValueError(f"{path} is a LIGO_LW document without a frequency series")
    return spectra


def _from_hdf5(path: Path, within: str) -> _Spectra:
    spectra = {}
    with open_hdf5(path) as file:
        # PESummary keeps two columns for each analysis and detector.
        for label, group in file.items():
            psds = group.get("psds", {}) if hasattr(group, "keys") else {}
            for name, pairs in psds.items() if hasattr(psds, "keys") else ():
                if getattr(pairs, "shape", ())[1:] == (2,):
                    spectra[f"{label}/psds/{name}"] = tuple(pairs[()].T)
        for name, dataset in ({} if spectra else datasets(file)).items():
            axis = dataset.attrs
            if "delta_f" not in axis and text(axis.get("xunit", "")) != "Hz":
                continue
            if "xindex" in axis:
                frequencies = axis["xindex"]
            else:
                step = axis["delta_f" if "delta_f" in axis else "dx"]
                frequencies = axis.get("x0", 0.0) + step * np.arange(len(dataset))
            spectra[name] = frequencies, dataset[()]
    if not spectra:
        raise ValueError(
            f"{path} holds no frequency series in the layout of gwpy, PyCBC or PESummary"
        )
    chosen = {name: spectra[name] for name in spectra if f"{name}/".startswith(f"{within}/")}
    if within and not chosen:
        raise ValueError(f"{path} has no spectrum in {within}; it has {', '.join(spectra)}")
    return chosen if within else spectra


def _choose(spectra: _Spectra, detector: str | None, path: Path) -> tuple[Any, Any]:
    """Return the only spectrum, or else the only one that is named after the detector."""
    own = {name: named_detector(name, detector or "") for name in spectra}
    owners = {
        name: {n} if n and "LISA" in n else mentioned_detectors(name) for name, n in own.items()
    }
    found = list(spectra)
    # At the end of a lone name, as in design_v1, that is a version and not Virgo.
    if len(found) == 1 and re.search(r"[ _-]v1$", found[0]):
        owners[found[0]] -= {"V1"}
    if detector is not None:
        found = [name for name in spectra if lal_name(detector) in owners[name]]
        if not any(owners.values()):
            check_file_name(detector, split_path(path)[0])
            found = list(spectra)
        elif not found:
            others = " and ".join(sorted(set().union(*owners.values())))
            raise ValueError(f"{path} holds the spectrum of {others}, not of {detector}")
    if len(found) > 1:
        found = [name for name in found if re.search(r"(?i)[ap]sd", name)] or found
    if all(np.array_equal(spectra[name], spectra[found[0]], equal_nan=True) for name in found[1:]):
        return spectra[found[0]]
    if detector is None:
        remedy = "a detector must be given"
    elif "/" in found[0]:
        remedy = f"more than one is {detector}'s; choose one as {split_path(path)[0] / found[0]}"
    else:
        remedy = f"not one alone is {detector}'s"
    raise ValueError(f"{path} has several spectra ({', '.join(spectra)}), and {remedy}")


def as_psd(spectrum: Any, detector: str | None = None, *, asd: bool = False) -> FrequencySeries:
    """Return a spectrum of gwpy, PyCBC, LAL or bilby as a PSD of gwpy.

    It is refused if a PSD has the unit of an ASD, or its name is another detector's. Its
    size is left to `check_size`, so that data in other units than strain can be conditioned.
    """
    from gwpy.frequencyseries import FrequencySeries

    if hasattr(spectrum, "frequencies"):
        series = spectrum
    elif hasattr(spectrum, "psd_array"):
        # bilby's object holds both kinds.
        if spectrum.frequency_array is None or spectrum.psd_array is None:
            raise ValueError("bilby's PowerSpectralDensity is empty")
        return FrequencySeries(
            spectrum.psd_array, frequencies=spectrum.frequency_array, unit="1/Hz"
        )
    elif hasattr(spectrum, "sample_frequencies") and not hasattr(spectrum, "sample_times"):
        series = FrequencySeries(spectrum.numpy(), f0=0, df=spectrum.delta_f)
    elif hasattr(spectrum, "deltaF"):
        values = spectrum.data.data
        series = FrequencySeries(values, f0=spectrum.f0, df=spectrum.deltaF, name=spectrum.name)
    else:
        raise ValueError(
            f"{'asd' if asd else 'psd'} must be a gwpy FrequencySeries, or a spectrum of PyCBC, "
            f"LAL or bilby, not {type(spectrum).__name__}"
        )
    label = f"the spectrum {series.name}" if series.name else "the spectrum"
    if detector is not None:
        for name in (series.channel, series.name):
            check_detector(detector, name, label)
    if not asd and 0.5 in map(abs, getattr(series.unit, "powers", ())):
        raise _wrong_kind(label, asd, f"its unit is {series.unit}")
    return series.astype(np.result_type(series, np.float64)) ** 2 if asd else series


def check_size(values: np.ndarray, asd: bool, source: str) -> None:
    """Refuse values that are not a spectrum of strain, or not the kind that ``asd`` says."""
    if np.iscomplexobj(values):
        raise ValueError(f"{source} holds complex numbers, as a Fourier transform does and no PSD")
    usable = values[np.isfinite(values) & (values > 0)]
    if not usable.size:
        raise ValueError(f"{source} is not a spectrum: it has no positive, finite values")
    best = np.quantile(usable, 0.1)
    level = f"its low values are near {best:.1e}"
    if best > _LARGEST_ASD:
        raise ValueError(f"{source} is neither a PSD nor an ASD of strain, or is scaled: {level}")
    if asd == (best < _LARGEST_PSD):
        raise _wrong_kind(source, asd, level)


def _wrong_kind(source: str, asd: bool, sign: str) -> ValueError:
    found, given = ("a PSD", "an ASD") if asd else ("an ASD", "a PSD")
    remedy = "give it as a PSD" if asd else "give it as an ASD, or square it"
    return ValueError(f"{source} holds {found}, not {given}: {sign}; {remedy}")
