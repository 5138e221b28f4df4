"""Many simulations, fitted alike into one table."""

from __future__ import annotations

import cmath
import math
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from kerr_ringdown._files import atomic_path
from kerr_ringdown.multipoles.data import multipole_label
from kerr_ringdown.spectrum.modes import parse_modes

from ..tables import as_csv
from .fitting import fit_simulation, is_auto
from .reading import FilePath
from .simulation import Simulation, is_tilted
from .storage import SimulationFit


def _binary(metadata: Mapping[str, float]) -> dict[str, float]:
    """The binary's parameters, with the combinations in which its amplitudes are simple."""
    row = {name: metadata[name] for name in ("q", "chi1z", "chi2z") if name in metadata}
    for body in (body for body in "12" if f"chi{body}z" in row):
        row |= {name: metadata.get(name, 0.0) for name in (f"chi{body}x", f"chi{body}y")}
    if q := row.get("q"):
        row |= {"eta": q / (1 + q) ** 2, "delta": (q - 1) / (q + 1)}
        if "chi1z" in row and "chi2z" in row:
            for name, sign in (("chi_plus", 1), ("chi_minus", -1)):
                row[name] = (q * row["chi1z"] + sign * row["chi2z"]) / (1 + q)
    return row


def _row(result: SimulationFit) -> dict[str, float]:
    fit, stable = result.fit, result.stable_amplitudes
    row = _binary(result.metadata)
    row |= {"final_mass": fit.mass, "final_spin": fit.spin, "mismatch": fit.mismatch}
    row |= {f"uncertainty_final_{name}": size for name, size in result.uncertainties.items()}
    row["warnings"] = len(result.warnings)
    for label, each in stable.items():
        row[f"amplitude_{label}"] = abs(each.amplitude)
        row[f"uncertainty_{label}"] = each.uncertainty
        row[f"in_multipole_{label}"] = each.in_multipole
        row[f"phase_{label}"] = phase = cmath.phase(each.amplitude)
        if "220" in stable and label != "220" and "@" not in label:
            # Each simulation has its own azimuth, which 2φ - m·φ₂₂₀ is free of.
            turned = parse_modes(label)[0].m * cmath.phase(stable["220"].amplitude)
            row[f"relative_phase_{label}"] = math.remainder(2 * phase - turned, 2 * math.pi)
        if each.holds_from is not None:
            row[f"holds_from_{label}"] = each.holds_from
        # Along any axis but the remnant's spin, a mode's amplitude is a share of it.
        row[f"stable_{label}"] = int(each.stable and not is_tilted(result.metadata))
    return row | {f"constant_{multipole_label(key)}": abs(z) for key, z in fit.constants.items()}


def _members(path: FilePath) -> list[FilePath]:
    """A simulation, or those in a folder that holds only their folders."""
    inside = sorted(Path(path).expanduser().glob("[!.]*"))
    folders = [each for each in inside if each.is_dir()]
    is_one = any(re.match(r"output-\d|.*metadata\.|.*\.(h5|par)$", each.name) for each in inside)
    return [*folders] if len(folders) > 1 and not is_one else [path]


def fit_catalog(
    simulations: Iterable[FilePath] | Mapping[str, FilePath | Simulation],
    *,
    modes: Any = "220",
    reference_time: float = 0.0,
    table: FilePath | None = None,
    **options: Any,
) -> list[dict[str, Any]]:
    """Fit the same modes to many simulations, and give one row of stable amplitudes for each.

    A simulation that cannot be read or fitted is left out, with a warning.

    Parameters
    ----------
    simulations : iterable of paths, or mapping
        One file or folder for each simulation, or a folder of their folders; or by name,
        a path or a `Simulation`.
    modes : str or sequence
        Labels, such as ``"220 221 330"``, or ``"auto"`` for those that each simulation holds.
    reference_time : float
        When to give the amplitudes: from the peak of |h₂₂|, in the files' unit of time.
    table : path, optional
        A new CSV file for the rows, which ``kerr-ringdown learn`` reads.
    **options
        The other keywords of `fit_simulation`, but `outdir`.

    Returns
    -------
    list of dict
        Each has the ``simulation``, what its metadata give of the binary, the remnant, and for
        each mode such columns as ``amplitude_220`` (in the unit of the strain), ``phase_220`` (in
        radians), ``uncertainty_220`` and ``stable_220``. `pandas.DataFrame` takes the list.

    Examples
    --------
    >>> from kerr_ringdown_plugins.numerical_relativity import Simulation
    >>> times = np.arange(0, 100, 0.5)
    >>> h22 = kr.multipole(2, 2, times / 0.95, {"220": 0.4}, 0.7).conj()
    >>> known = {"q": 4.0, "final_mass": 0.95, "final_spin": 0.7}
    >>> [row] = fit_catalog({"run": Simulation(times, {(2, 2): h22}, known)}, scan=(0, 20, 5))
    >>> row["eta"], round(row["amplitude_220"], 6)
    (0.16, 0.4)
    """
    if "outdir" in options:
        raise ValueError("many simulations go into one table; outdir is for a single one")
    if not isinstance(simulations, Mapping):
        paths = [simulations] if isinstance(simulations, (str, os.PathLike)) else simulations
        simulations = {os.fspath(each): each for path in paths for each in _members(path)}
    modes = modes if is_auto(modes) else parse_modes(modes)
    options.update(modes=modes, reference_time=reference_time)
    # Claiming the file first reports a clash before the fits, not after them.
    with nullcontext() if table is None else atomic_path(Path(table).expanduser()) as scratch:
        rows, failures = [], {}
        for name, simulation in simulations.items():
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    result = fit_simulation(simulation, **options)
            except (ValueError, OSError) as error:
                failures[name] = error
                continue
            rows.append({"simulation": name, **_row(result)})
            for caution in result.warnings:
                warnings.warn(f"{name}: {caution}", stacklevel=2)
        if not rows:
            reason = next((f"{name}: {error}" for name, error in failures.items()), "none is given")
            raise ValueError(f"no simulation could be fitted; {reason}")
        for name, failure in failures.items():
            warnings.warn(f"{name} is left out: {failure}", stacklevel=2)
        flags = {key: 0 for row in rows for key in row if key.startswith("stable_")}
        rows = [row | {key: row.get(key, 0) for key in flags} for row in rows]
        if scratch is not None:
            scratch.write_bytes(as_csv(rows))
    return rows
