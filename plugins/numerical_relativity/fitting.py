"""Fit modes to one simulation, in windows that count from its peak."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from kerr_ringdown._checks import finite, positive
from kerr_ringdown._files import free_folder
from kerr_ringdown.multipoles.labels import multipole_label, parse_cross_modes
from kerr_ringdown.spectrum.fits import DEFAULT_FITS
from kerr_ringdown.spectrum.modes import parse_modes

from .cautions import cautions, check_it_turns
from .reading import FilePath, Source, read_multipoles
from .simulation import Simulation
from .stability import stable_amplitudes, stretches
from .storage import OUTPUTS, SimulationFit, save_fit
from .windows import fit_each, peak_without_constant, scan_starts, selected, window_end

# The scan for a reference time, which leaves each window at least this long.
_DEFAULT_SCAN, _SHORTEST_WINDOW = range(0, 51), 20
# The data are kept from this share of the window before it, to be drawn.
_LEAD_IN = 0.25


def _simulation(files: Sequence[Source | Simulation], options: dict[str, Any]) -> Simulation:
    paths = [file for file in files if not isinstance(file, Simulation)]
    if len(paths) == len(files):
        return read_multipoles(*paths, **options)
    if len(files) > 1 or any(value is not None for value in options.values()):
        raise ValueError(
            f"a Simulation is already read: give it alone, without {', '.join(options)}"
        )
    return next(file for file in files if isinstance(file, Simulation))


def _remnant(name: str, given: Any, simulation: Simulation) -> tuple[Any, str]:
    """The mass or spin to hold fixed, if any, and where the fit's value comes from."""
    if given is None and f"final_{name}" in simulation.metadata:
        return simulation.metadata[f"final_{name}"], "metadata"
    return (None, "fitted") if given is None or given == "fit" else (given, "given")


@contextmanager
def _warning_once() -> Iterator[list[str]]:
    """Collect the warnings of a block, and give each once at its end, even after an error."""
    said: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield said
    finally:
        for text in dict.fromkeys(str(each.message) for each in caught):
            said.append(text)
            hint = " (pass --conjugate, or for data that were conjugated, --no-conjugate)"
            warnings.warn(text + (hint if "other way" in text else ""), stacklevel=4)


def _spelled(file: Source) -> str:
    return f"{multipole_label(file[0])}={file[1]}" if isinstance(file, tuple) else os.fspath(file)


def fit_simulation(
    *files: Source | Simulation,
    modes: Any = "220",
    multipoles: Any = None,
    cross_modes: str | Iterable[str] | None = None,
    constant: bool = False,
    origin: float | str = "peak",
    start: float = 20.0,
    stop: float | None = None,
    scan: str | Sequence[float] | None = None,
    reference_time: float | None = None,
    stretch: float = 10.0,
    mass: float | str | None = None,
    spin: float | str | None = None,
    harmonics: str = "spheroidal",
    fits: str = DEFAULT_FITS,
    group: str | None = None,
    radius: float | None = None,
    quantity: str | None = None,
    conjugate: bool | None = None,
    outdir: FilePath | None = None,
) -> SimulationFit:
    """Read a simulation and fit quasi-normal modes to its strain, as ``fit-nr`` does.

    Times and the mass are in the files' unit, which the defaults take to be the total mass M.

    Parameters
    ----------
    *files : path, ((l̄, m̄), path), or one Simulation
        As `read_multipoles` takes them.
    modes, cross_modes, constant, harmonics, fits
        As `kerr_ringdown.fit_multipoles` takes them.
    multipoles : str or sequence, optional
        Such as ``"22 32"`` or ``[(2, 2), (3, 2)]``: by default the modes' own.
    origin : float or "peak"
        The file's time from which all other times count: by default the peak of |h₂₂|, less any
        fitted constant.
    start, stop : float
        The window. It stops by default at 90, or at the end of the data if that is sooner.
    scan : (first, last, step), optional
        Also fit from each of these starts, and find the modes' stable amplitudes.
    reference_time : float, optional
        When to give the stable amplitudes: by default at 0. Without `scan`, it implies the starts
        0, 1, …, 50.
    stretch : float
        The span of starts over which a stable amplitude must stay level.
    mass, spin : float or "fit", optional
        The remnant: by default the metadata's, or without them, the best fit.
    group, radius, quantity, conjugate
        As `read_multipoles` takes them.
    outdir : path, optional
        A folder to save the result in, for `load_fit`. No earlier result is overwritten.

    Returns
    -------
    SimulationFit

    Examples
    --------
    >>> from kerr_ringdown_plugins.numerical_relativity import Simulation
    >>> times = np.arange(0, 100, 0.5)
    >>> h22 = kr.multipole(2, 2, times / 0.95, {"220": 0.4}, 0.7).conj()
    >>> simulation = Simulation(times, {(2, 2): h22})
    >>> result = fit_simulation(simulation, mass=0.95, spin=0.7, scan=(0, 20, 5))
    >>> found = result.stable_amplitudes["220"]
    >>> round(abs(found.amplitude), 6), found.stable
    (0.4, True)
    """
    modes, start, stretch = parse_modes(modes), finite("start", start), positive("stretch", stretch)
    cross_modes = cross_modes if isinstance(cross_modes, str) else list(cross_modes or ())
    crossed, starts = parse_cross_modes(cross_modes), [] if scan is None else scan_starts(scan)
    reference = 0.0 if reference_time is None else finite("reference_time", reference_time)
    folder = None if outdir is None else free_folder(outdir, OUTPUTS)
    reading = {"group": group, "radius": radius, "quantity": quantity, "conjugate": conjugate}

    with _warning_once() as said:
        whole = _simulation(files, reading)
        if any(parent.n == 0 for mode in modes for parent in mode.parents):
            check_it_turns(whole)
        data = selected(whole, modes, crossed, multipoles)
        mass, mass_from = _remnant("mass", mass, whole)
        spin, spin_from = _remnant("spin", spin, whole)
        options: dict[str, Any] = {"mass": mass, "spin": spin, "harmonics": harmonics, "fits": fits}
        options |= {"constant": constant, "cross_modes": cross_modes}
        if origin == "peak" and constant:
            origin = peak_without_constant(whole, data, modes, start, stop, options)
        zero = whole.peak_time if origin == "peak" else finite("origin", origin)
        options["stop"] = end = window_end(data, zero, start, stop)
        if scan is None and reference_time is not None:
            starts = [each for each in _DEFAULT_SCAN if zero + each <= end - _SHORTEST_WINDOW]
        if reference_time is not None and not stretches(starts, stretch):
            raise ValueError(
                f"reference_time needs a scan of at least 3 starts that spans {stretch:g}; widen "
                "the scan, or shorten the stretch"
            )
        fit, *others = fit_each(data, modes, zero, [start, *starts], options)
        for caution in cautions(data, fit):
            warnings.warn(caution, stacklevel=1)

    kept = (data.times >= fit.start - _LEAD_IN * (end - fit.start)) & (data.times <= end)
    settings = {
        "files": [_spelled(file) for file in files if not isinstance(file, Simulation)],
        "group": group,
        "conjugate": whole.conjugated,
        "fits": fits,
        "harmonics": harmonics,
        "multipoles": [multipole_label(index) for index in data.multipoles],
        "quantity": whole.quantity,
        "radius": whole.radius,
        "mass_from": mass_from,
        "spin_from": spin_from,
        "reference_time": reference,
        "stretch": stretch,
    }
    result = SimulationFit(
        fit=fit,
        scan=others,
        stable_amplitudes=stable_amplitudes(others, data, options, zero, reference, stretch),
        origin=zero,
        warnings=said,
        settings=settings,
        metadata=whole.metadata,
        data=Simulation(data.times[kept], {key: h[kept] for key, h in data.multipoles.items()}),
    )
    if folder is not None:
        save_fit(result, folder)
    return result
