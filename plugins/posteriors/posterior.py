"""A posterior of a whole binary: a plain value, checked and equally weighted as it is read."""

from __future__ import annotations

import hashlib
import math
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from . import conversions
from .conversions import SPELLINGS, TIMES, Columns, plain
from .formats import Stored, read_stored
from .weights import weights_of

if TYPE_CHECKING:
    from gwpy.frequencyseries import FrequencySeries

# The values that each kind of column may take, and what to say of others.
_LIMITS = (
    ("(.*_)?mass(_[12])?(_source)?", 1e-3, 1e10, "a mass in M☉"),
    ("q|.*mass_ratio|luminosity_distance|comoving_volume", 1e-9, math.inf, "a positive number"),
    ("symmetric_mass_ratio", 1e-9, 0.25, "a symmetric mass ratio"),
    ("a_.|spin_..|final_spin", -1, 1, "a dimensionless spin"),
    ("cos_.*", -1, 1, "a cosine"),
    ("dec", -math.pi / 2, math.pi / 2, "a declination in radians"),
    ("ra|psi|theta_jn|iota|tilt_.", -2 * math.pi, 2 * math.pi, "an angle in radians"),
    ("redshift", 0, math.inf, "zero or more"),
)
# A number that was printed with few digits may pass its limit by this fraction.
_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class BinaryPosterior:
    """Equally weighted samples of a binary or of its remnant, as `read_posterior` returns them.

    ``posterior["mass_1"]`` is a read-only array, ``"psi" in posterior`` says whether the file gave
    that column, and ``len(posterior)`` counts the samples. The names are bilby's. Masses are in
    the detector frame, in M☉, with ``mass_1 >= mass_2``. Distances are in Mpc, angles in radians
    and times in GPS seconds. ``redshift`` is the file's, or its distance's in Planck 2015.

    Attributes
    ----------
    path, sha256, format : str
        The file, its checksum, and the program whose layout it has.
    label : str or None
        The analysis that was read, in a file that can hold several.
    approximant : str or None
        The waveform model, if the file names it.
    reference_frequency : float or None
        Where the spins are defined, in Hz, if the file says.
    rough_time : float or None
        A GPS time near the merger, if the file has one. It is not the peak.
    remnant : str or None
        Where ``final_mass`` and ``final_spin`` come from, if there are any.
    notes : tuple of str
        Whatever else was assumed or done in reading.
    calibration : dict
        A PESummary file's envelopes by detector. Each row is a frequency in Hz, and then the
        magnitude and the phase in radians of the median, of -1σ and of +1σ.

    Examples
    --------
    >>> posterior = BinaryPosterior({"final_mass": np.array([67.9, 69.5])}, path="remnant.txt")
    >>> len(posterior), posterior.names, "ra" in posterior
    (2, ('final_mass',), False)
    """

    _samples: dict[str, np.ndarray]
    path: str
    sha256: str = ""
    format: str = "table"
    label: str | None = None
    approximant: str | None = None
    reference_frequency: float | None = None
    rough_time: float | None = None
    remnant: str | None = None
    notes: tuple[str, ...] = ()
    _spectra: dict[str, np.ndarray] = field(default_factory=dict)
    calibration: dict[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self._samples.values())))

    def __contains__(self, name: object) -> bool:
        return name in self._samples

    def __getitem__(self, name: str) -> np.ndarray:
        self.require(name)
        column = self._samples[name].view()
        column.flags.writeable = False
        return column

    def __repr__(self) -> str:
        return f"<BinaryPosterior of {len(self)} samples from {self.source}>"

    @property
    def names(self) -> tuple[str, ...]:
        """The columns that the file has, or that follow from them."""
        return tuple(self._samples)

    @property
    def samples(self) -> dict[str, np.ndarray]:
        """Every column by name, as ``pandas.DataFrame`` takes them."""
        return {name: self[name] for name in self.names}

    @property
    def source(self) -> str:
        """The file and the label, for messages."""
        return f"{self.path} ({self.label})" if self.label else self.path

    @property
    def spectra(self) -> dict[str, FrequencySeries]:
        """The file's one-sided noise spectra by detector, in 1/Hz. Many files have none."""
        from gwpy.frequencyseries import FrequencySeries

        return {
            detector: FrequencySeries(
                rows[:, 1].copy(),
                frequencies=rows[:, 0].copy(),
                name=f"of {detector} in {self.path}",
            )
            for detector, rows in self._spectra.items()
        }

    @property
    def record(self) -> dict[str, Any]:
        """Where the samples came from, in a form that JSON can hold."""
        return {
            "path": self.path,
            "sha256": self.sha256,
            "format": self.format,
            "label": self.label,
            "approximant": self.approximant,
            "samples": len(self),
            "remnant": self.remnant,
            "notes": list(self.notes),
        }

    def require(self, *names: str, purpose: str | None = None) -> None:
        """Raise a ValueError that says what the file lacks, if it lacks any of these columns.

        Parameters
        ----------
        *names : str
            The columns that are needed.
        purpose : str, optional
            What needs them, such as "the area law".
        """
        if missing := [name for name in names if name not in self]:
            need = f", which {purpose} needs" if purpose else ""
            raise ValueError(
                f"the posterior {self.source} lacks {', '.join(missing)}{need}; "
                f"it has only {', '.join(self.names)}"
            )


def read_posterior(path: str | os.PathLike[str], *, label: str | None = None) -> BinaryPosterior:
    """Read the posterior of a whole binary, or of its remnant alone.

    Parameters
    ----------
    path : str or path
        A file of PESummary, bilby, PyCBC, GWTC-1 or LALInference, or a table of named columns as
        text, JSON, HDF5, numpy or Feather. Nothing in it is unpickled or evaluated.
    label : str, optional
        Which analysis to read from a file that holds several, such as ``"C01:IMRPhenomXPHM"``.
        The default is the one that a catalogue publishes, or else the first, with a warning.

    Returns
    -------
    BinaryPosterior
        Equally weighted samples under bilby's names, with masses in the detector frame. The
        remnant is computed from the masses and spins where the file lacks it.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "samples.txt")
    ...     _ = path.write_text("m1 m2 a1z a2z\\n36 36 0 0\\n32 39 0.2 -0.1\\n")
    ...     posterior = read_posterior(path)
    >>> posterior["mass_1"], posterior["final_mass"].round(1)
    (array([36., 39.]), array([68.5, 67.6]))
    """
    file = Path(path).expanduser().absolute()
    try:
        digest = _sha256(file)
        stored = read_stored(file, label)
        if label is not None and stored.label is None:
            raise ValueError(f"it holds one analysis, so the label {label!r} selects nothing")
        given, spelled = _named(stored)
        given = _equally_weighted(given, stored)
        conversions.drop_placeholders(given, stored.marginalised, stored.notes)
        frequency = _median(given, "reference_frequency") or None
        samples = conversions.standard_columns(given, frequency, stored.notes, stored.tilted)
        for name in ("a_1", "a_2") & samples.keys():
            _check(name, name, samples[name])
            samples[name] = np.minimum(samples[name], 1)
        remnant = conversions.add_remnant(samples, spelled, given.get("chi_p"))
        if not samples.keys() & {"mass_1", "final_mass"}:
            raise ValueError(
                "it has no masses in the detector frame, nor any in the source frame with a "
                "redshift or distance; name them mass_1 and mass_2, or final_mass"
            )
    except OSError as error:
        raise type(error)(f"cannot read the posterior {file}: {error.strerror or error}") from None
    except ValueError as error:
        cause = str(error).replace(f"{file}: ", "").replace(str(file), "it")
        raise ValueError(f"cannot use the posterior {file}: {cause}") from None
    return BinaryPosterior(
        samples,
        path=str(file),
        sha256=digest,
        format=stored.format,
        label=stored.label,
        approximant=stored.approximant,
        reference_frequency=frequency,
        rough_time=_median(samples, *TIMES) or _median(given, "trigger_time"),
        remnant=remnant,
        notes=tuple(stored.notes),
        _spectra=stored.spectra,
        calibration=stored.calibration,
    )


def _sha256(file: Path) -> str:
    digest = hashlib.sha256()
    with file.open("rb") as stream:
        while block := stream.read(2**20):
            digest.update(block)
    return digest.hexdigest()


def _median(columns: Columns, *names: str) -> float | None:
    """The median of the first of these columns that is there."""
    return next((float(np.median(columns[name])) for name in names if name in columns), None)


def _named(stored: Stored) -> tuple[Columns, dict[str, str]]:
    """Checked columns of one length under our names, and what the file calls each."""
    theirs = {plain(name): name for name in stored.columns}
    columns, spelled = {}, {}
    for name, spellings in SPELLINGS.items():
        for source in (theirs[each] for each in spellings if each in theirs):
            try:
                values = np.array(stored.columns[source], dtype=float)
            except (TypeError, ValueError):
                raise ValueError(f"its column {source} does not hold numbers") from None
            if not values.size:
                raise ValueError("it has no samples")
            # Fits for the remnant give NaN outside their range, and there are others to use.
            if (np.any if name.startswith("final") else np.all)(np.isnan(values)):
                stored.notes.append(f"the column {source} holds NaN, and is left out")
                continue
            _check(name, source, values)
            columns[name], spelled[name] = values, source
            break
    shapes = {values.shape for values in columns.values()} - {()}
    if not shapes:
        raise ValueError("none of its columns has a known name, such as mass_1 or final_mass")
    if len(shapes) > 1 or len(min(shapes)) > 1:
        raise ValueError("its columns are not lists of one length")
    return {name: np.resize(values, *shapes) for name, values in columns.items()}, spelled


def _check(name: str, source: str, values: np.ndarray) -> None:
    bad, meaning = ~np.isfinite(values), "a finite number"
    for pattern, low, high, kind in _LIMITS:
        if re.fullmatch(pattern, name) and not bad.any():
            bad = (values < low - _ROUNDING * abs(low)) | (values > high * (1 + _ROUNDING))
            meaning = kind
    if bad.any():
        row = int(bad.argmax())
        raise ValueError(f"{source} is {values.flat[row]:g} in sample {row + 1}, not {meaning}")


def _equally_weighted(columns: Columns, stored: Stored) -> Columns:
    """Resample weighted rows, systematically, to their effective number."""
    weights = weights_of(stored.columns, len(next(iter(columns.values()))))
    if weights.min() == 1:
        return columns
    weights = weights / weights.sum()
    count = round(1 / (weights @ weights))
    rows = np.searchsorted(weights.cumsum(), (np.arange(count) + 0.5) / count)
    # Nested sampling leaves its rows in order of likelihood.
    np.random.default_rng(0).shuffle(rows)
    stored.notes.append(
        f"{len(weights)} weighted samples were resampled to {count} of equal weight"
    )
    return {name: values[rows] for name, values in columns.items()}
