"""A simulation's fit as a value, and as a folder with ``fit.json``."""

from __future__ import annotations

import json
import os
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from kerr_ringdown import __version__
from kerr_ringdown._files import atomic_path
from kerr_ringdown.multipoles.data import multipole_label, parse_cross_modes, parse_multipole
from kerr_ringdown.multipoles.fit import MultipoleFit
from kerr_ringdown.spectrum.modes import parse_modes
from kerr_ringdown.waveform.mode_set import mode_set

from .mode_search import MultipoleModes
from .simulation import Simulation
from .stability import StableAmplitude

FORMAT_VERSION = 1
OUTPUTS = ("fit.json", "strain.npz", "fit.png", "scan.png", "modes.png")
_SETTINGS = ("files", "group", "conjugate", "fits", "harmonics", "multipoles")
# Settings that a file may lack, with the values that then hold.
_OPTIONAL = {
    "quantity": "strain",
    "radius": None,
    "columns": None,
    "mass_from": None,
    "spin_from": None,
    "reference_time": 0.0,
    "stretch": 10.0,
}
_NUMBERS = ("start", "stop", "mass", "spin", "mismatch", "condition_number")
_BY_MODE = ("amplitudes", "mirror_amplitudes", "frequencies")


@dataclass(frozen=True)
class SimulationFit:
    """What `fit_simulation` returns, and `load_fit` returns again.

    Attributes
    ----------
    fit : MultipoleFit
        In the main window, with the amplitudes at its start. Its times are the file's own.
    scan : list of MultipoleFit
        One for each start of the scan.
    stable_amplitudes : dict of StableAmplitude
        By labels such as ``"220"``. It is empty unless the scan spans a stretch.
    origin : float
        The file's time from which the starts and the reference time count.
    warnings : list of str
        All that were given.
    settings : dict
        The files, how they were read, and how they were fitted.
    metadata : dict
        The simulation's.
    data : Simulation or None
        The fitted multipoles around the main window, if the folder holds them.
    uncertainties : dict
        Of a fitted ``"mass"`` and ``"spin"``: how far each moves as the start does.
    found : dict of MultipoleModes
        With ``modes="auto"``, what each multipole holds, by labels such as ``"22"``.
    """

    fit: MultipoleFit
    scan: list[MultipoleFit] = field(repr=False)
    stable_amplitudes: dict[str, StableAmplitude]
    origin: float
    warnings: list[str]
    settings: dict[str, Any]
    metadata: dict[str, float]
    data: Simulation | None = field(repr=False, compare=False)
    uncertainties: dict[str, float] = field(default_factory=dict)
    found: dict[str, MultipoleModes] = field(default_factory=dict, repr=False)


def _record(fit: MultipoleFit) -> dict[str, Any]:
    record = {name: getattr(fit, name) for name in _NUMBERS}
    for name in _BY_MODE:
        record[name] = {mode.label: value for mode, value in getattr(fit, name).items()}
    if fit.constants:
        record["constants"] = {multipole_label(key): z for key, z in fit.constants.items()}
    if fit.cross_amplitudes:
        record["cross_amplitudes"] = fit.cross_amplitudes
        record["cross_frequencies"] = {key.label: z for key, z in fit._crossed.items()}
    return record


def _complex(pairs: dict[str, list[float]]) -> dict[str, complex]:
    return {label: complex(*pair) for label, pair in pairs.items()}


def _stable(records: dict[str, Any]) -> dict[str, StableAmplitude]:
    return {
        label: StableAmplitude(**each | {"amplitude": complex(*each["amplitude"])})
        for label, each in records.items()
    }


def _restored(record: dict[str, Any], settings: dict[str, Any]) -> MultipoleFit:
    modes = parse_modes(list(record["amplitudes"]))
    fields = {name: record[name] for name in _NUMBERS}
    for name in _BY_MODE:
        fields[name] = {mode: complex(*record[name][mode.label]) for mode in modes}
    constants, omega = (_complex(record.get(key, {})) for key in ("constants", "cross_frequencies"))
    crossed = parse_cross_modes([label for label in omega if "*" not in label])
    return MultipoleFit(
        **fields,
        _modes=mode_set(modes, settings["fits"], settings["harmonics"]),
        constants={parse_multipole(label): value for label, value in constants.items()},
        cross_amplitudes=_complex(record.get("cross_amplitudes", {})),
        _crossed={cross: omega[cross.label] for cross in crossed},
    )


def save_fit(result: SimulationFit, folder: Path) -> None:
    """Write the strain, and then ``fit.json``, which marks the folder as whole."""
    record = {
        "format_version": FORMAT_VERSION,
        "kerr_ringdown_version": __version__,
        **result.settings,
        "metadata": result.metadata,
        "origin": result.origin,
        "warnings": result.warnings,
        **_record(result.fit),
        "uncertainties": result.uncertainties,
        "stable_amplitudes": result.stable_amplitudes,
        "found": result.found,
        "scan": [_record(each) for each in result.scan],
    }
    text = json.dumps(
        record, indent=1, default=lambda z: [z.real, z.imag] if isinstance(z, complex) else vars(z)
    )
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_path(folder / "fit.json") as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")
        if result.data is not None:
            with atomic_path(folder / "strain.npz") as arrays:
                strain = np.array([*result.data.multipoles.values()])
                np.savez(arrays, times=result.data.times, strain=strain)


def load_fit(folder: str | os.PathLike[str]) -> SimulationFit:
    """Open a fit that ``fit-nr`` or `fit_simulation` saved, with any release.

    Parameters
    ----------
    folder : path
        The folder, or its ``fit.json``.

    Examples
    --------
    >>> import tempfile
    >>> from kerr_ringdown_plugins.numerical_relativity import Simulation, fit_simulation
    >>> times = np.arange(0, 100, 0.5)
    >>> simulation = Simulation(times, {(2, 2): np.exp(-(0.08 + 0.53j) * times)})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result = fit_simulation(simulation, mass=1, spin=0.7, outdir=folder)
    ...     load_fit(folder) == result
    True
    """
    path = Path(folder).expanduser()
    path = path if path.is_file() else path / "fit.json"
    try:
        record = json.loads(path.read_text(encoding="utf-8-sig"))
        if record["format_version"] > FORMAT_VERSION:
            raise ValueError(f"its format {record['format_version']} needs a later kerr_ringdown")
        settings = {name: record[name] for name in _SETTINGS}
        settings |= {name: record.get(name, default) for name, default in _OPTIONAL.items()}
        fit, *scan = (_restored(each, settings) for each in (record, *record["scan"]))
        stable = _stable(record.get("stable_amplitudes", {}))
        found = {
            label: MultipoleModes(
                _stable(each["amplitudes"]),
                _complex(each["spectrum"]),
                [(start, complex(*pair)) for start, pair in each["sinusoids"]],
            )
            for label, each in record.get("found", {}).items()
        }
        data = None
        if path.with_name("strain.npz").exists():
            with np.load(path.with_name("strain.npz"), allow_pickle=False) as arrays:
                keys = map(parse_multipole, record["multipoles"])
                data = Simulation(arrays["times"], dict(zip(keys, arrays["strain"], strict=True)))
        origin, said, metadata = record["origin"], record["warnings"], record.get("metadata", {})
        errors = record.get("uncertainties", {})
        return SimulationFit(
            fit, scan, stable, origin, said, settings, metadata, data, errors, found
        )
    except KeyError as error:
        raise ValueError(f"cannot read the fit in {path}: it lacks {error}") from None
    except (TypeError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise ValueError(f"cannot read the fit in {path}: {error}") from None
