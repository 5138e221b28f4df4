"""Fit modes to one simulation, in windows from its peak, and say when it is no ringdown."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from kerr_ringdown._checks import finite, positive
from kerr_ringdown._files import free_folder
from kerr_ringdown.multipoles.data import (
    CrossMode,
    multipole_label,
    parse_cross_modes,
    parse_multipole,
)
from kerr_ringdown.multipoles.fit import ConjugationWarning, MultipoleFit
from kerr_ringdown.spectrum.fits import DEFAULT_FITS
from kerr_ringdown.spectrum.learned import MAX_L
from kerr_ringdown.spectrum.modes import AnyMode, Mode, parse_modes

from .mode_search import MultipoleModes, find_modes, ringing_remnant
from .reading import FilePath, Source, read_multipoles
from .simulation import Simulation, is_tilted, leading
from .stability import DEFAULT_START, SHORTEST_WINDOW, Ansatz, Scan, stable_amplitudes
from .storage import OUTPUTS, SimulationFit, save_fit

_DEFAULT_STOP, _DEFAULT_SCAN = 90.0, range(0, 51)
_MOST_STARTS = 10_000

# The mode 220 alone reaches this about 10 M after the peak.
_POOR_MISMATCH = 0.02
# While it falls to a tenth, a fundamental mode spirals at least 3 times as far as the straight way.
_STRAIGHT = 1.3
# After so many damping times, a ringdown is well below half of what it was.
_DAMPING_TIMES = 3

# The data are kept from this share of the window before it, to be drawn.
_LEAD_IN = 0.25


def _selected(
    simulation: Simulation, modes: Sequence[AnyMode], crossed: Sequence[CrossMode], labels: Any
) -> Simulation:
    """The multipoles with these labels, or by default the modes' own."""
    held = simulation.multipoles
    if labels:
        words = [labels] if isinstance(labels, (str, int)) else labels
        text = " ".join(multipole_label(w) if isinstance(w, tuple) else str(w) for w in words)
        chosen = [parse_multipole(label) for label in text.split()]
    elif not modes:
        # For a search, each but those that mirror another.
        chosen = [(l, m) for l, m in sorted(held) if l <= MAX_L and (m >= 0 or (l, -m) not in held)]
    else:
        sides = [[(mode.l, sign * abs(mode.m)) for sign in (1, -1)] for mode in modes]
        own = [next((index for index in pair if index in held), None) for pair in sides]
        # A mode without its own multipole may still mix into the others of its m.
        orders = {abs(mode.m) for mode, index in zip(modes, own, strict=True) if index is None}
        chosen = [index for index in held if index in own or abs(index[1]) in orders] or [*held]
        chosen = list(dict.fromkeys([*chosen, *(cross.multipole for cross in crossed)]))
    for index in chosen:
        if chosen.count(index) > 1:
            raise ValueError(f"the multipole {multipole_label(index)} is listed twice")
        if index not in held:
            raise ValueError(
                f"there is no multipole {multipole_label(index)} among those read, which are "
                f"{' '.join(map(multipole_label, sorted(held)))}"
            )
    return replace(simulation, multipoles={index: held[index] for index in chosen})


def _scan_starts(scan: str | Sequence[Any]) -> list[float]:
    words = scan.split() if isinstance(scan, str) else scan
    if len(words) != 3:
        raise ValueError(f"scan must be FIRST LAST STEP, not {scan!r}")
    first, last = finite("scan FIRST", words[0]), finite("scan LAST", words[1])
    step = positive("scan STEP", words[2])
    if not 0 <= (last - first) / step < _MOST_STARTS:
        raise ValueError(f"scan must run upwards from FIRST to LAST, in under {_MOST_STARTS} steps")
    return [first + step * count for count in range(math.floor((last - first) / step + 1e-9) + 1)]


def _window_end(data: Simulation, origin: float, start: float, stop: float | None) -> float:
    """From the origin. A start past the data's end is left to be reported as outside them."""
    if stop is not None:
        return finite("stop", stop)
    last = float(data.times[-1] - origin)
    return start + _DEFAULT_STOP if start >= last else min(_DEFAULT_STOP, last)


def _peak_without_constant(ansatz: Ansatz, whole: Simulation, start: float) -> float:
    """The peak once the fitted constants are taken out. An offset of 2e-3 moves it by 0.3 M."""
    constants = ansatz.fit(start, quiet=True).constants
    rest = {index: h - constants.get(index, 0) for index, h in whole.multipoles.items()}
    return Simulation(whole.times, rest).peak_time


def _check_it_turns(simulation: Simulation) -> None:
    """Refuse an h₂₂ that dies away without turning, as it does in a co-rotating frame."""
    h22 = simulation.multipoles.get((2, 2), simulation.multipoles.get((2, -2)))
    if h22 is None or simulation.quantity != "strain":
        return
    late = h22[np.argmax(abs(h22)) :]
    faint = np.argmax(abs(late) < 0.1 * abs(late[0]))
    # A real signal also goes straight to zero, but comes back.
    gone = faint > 3 and abs(late[faint:]).max() < 0.2 * abs(late[0])
    if gone and abs(np.diff(late[: faint + 1])).sum() < _STRAIGHT * abs(late[0]):
        raise ValueError(
            "h22 dies away without turning, so it is in a co-rotating frame; modes must be fitted "
            "in an inertial one"
        )


def _fails_to_decay(simulation: Simulation, fit: MultipoleFit) -> bool:
    # Memory keeps m = 0 from decaying.
    turning = [h - fit.constants.get(key, 0) for key, h in simulation.multipoles.items() if key[1]]
    if not turning:
        return False
    times, size = simulation.times, np.hypot.reduce(np.abs(turning))
    tau = 1 / min(omega.imag for omega in fit.frequencies.values())
    late = min(fit.start + _DAMPING_TIMES * tau, times[-1])
    early = size[(times >= fit.start) & (times <= (fit.start + late) / 2)]
    allowed = min(1.0, math.exp(_DAMPING_TIMES - (late - fit.start) / tau) / 2)
    return bool(early.size and size[times >= late].max() > allowed * early.max())


def _cautions(simulation: Simulation, fit: MultipoleFit) -> Iterator[str]:
    """What makes this fit, to these of the simulation's multipoles, unsafe to quote."""
    if _fails_to_decay(simulation, fit):
        yield (
            "the signal does not die away after the window starts, so it is no ringdown: the peak "
            "may be junk radiation, the data may end before the merger, or this may be noise"
        )
    if fit.mismatch > _POOR_MISMATCH:
        yield (
            f"the mismatch is {fit.mismatch:.2g}, so the data in this window are no ringdown of "
            "these modes, and the fitted values are not to be trusted"
        )
    if is_tilted(simulation.metadata):
        tilt = simulation.metadata.get("spin_tilt")
        cause = f"is {tilt:.2f} rad from" if tilt else "of this precessing binary may be off"
        yield (
            f"the remnant's spin {cause} the z axis, which spreads each mode over the multipoles "
            "of other m; nothing is rotated, so the amplitudes are those along z"
        )


def _simulation(files: Sequence[Source | Simulation], **options: Any) -> Simulation:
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
        hint = " (pass --conjugate, or for data that were conjugated, --no-conjugate)"
        for text, kind in {str(each.message): each.category for each in caught}.items():
            said.append(text)
            warnings.warn(text + hint * (kind is ConjugationWarning), stacklevel=4)


def _spelled(file: Source) -> str:
    return f"{multipole_label(file[0])}={file[1]}" if isinstance(file, tuple) else os.fspath(file)


def is_auto(modes: Any) -> bool:
    """Whether these ask for a search. The command line gives a list of words."""
    words = list(modes) if isinstance(modes, (list, tuple)) else [modes]
    return len(words) == 1 and str(words[0]).strip().lower() == "auto"


def fit_simulation(
    *files: Source | Simulation,
    modes: Any = "220",
    multipoles: Any = None,
    cross_modes: str | Iterable[str] | None = None,
    constant: bool = False,
    origin: float | str = "peak",
    start: float | None = None,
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
    columns: str | Sequence[str | int] | None = None,
    outdir: FilePath | None = None,
) -> SimulationFit:
    """Read a simulation and fit quasi-normal modes to its strain, as ``fit-nr`` does.

    Times and the mass are in the files' unit, which the defaults take to be the total mass M.

    Parameters
    ----------
    *files : path, ((l̄, m̄), path), or one Simulation
        As `read_multipoles` takes them.
    modes, cross_modes, constant, harmonics, fits
        As `kerr_ringdown.fit_multipoles` takes them. ``modes="auto"`` finds each multipole's
        stable modes, beside a constant, and fits those.
    multipoles : str or sequence, optional
        Such as ``"22 32"`` or ``[(2, 2), (3, 2)]``: by default the modes' own, or with auto, all.
    origin : float or "peak"
        The file's time from which all other times count: by default the peak of |h₂₂|, less any
        fitted constant.
    start, stop : float, optional
        The window. It starts by default at 20, or later where a fitted remnant levels off, and
        stops at 90, or at the end of the data if that is sooner.
    scan : (first, last, step), optional
        Also fit from each of these starts, and find the modes' stable amplitudes.
    reference_time : float, optional
        When to give the stable amplitudes: by default at 0. Without `scan`, it implies the starts
        0, 1, …, 50.
    stretch : float
        The span of starts over which a stable amplitude must stay level.
    mass, spin : float or "fit", optional
        The remnant: by default the metadata's, or without them, the best fit.
    group, radius, quantity, conjugate, columns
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
    searching = is_auto(modes)
    modes, stretch = () if searching else parse_modes(modes), positive("stretch", stretch)
    cross_modes = cross_modes if isinstance(cross_modes, str) else list(cross_modes or ())
    crossed, starts = parse_cross_modes(cross_modes), [] if scan is None else _scan_starts(scan)
    if searching and crossed:
        raise ValueError("modes='auto' finds the cross modes too; leave cross_modes out")
    earliest = DEFAULT_START if start is None else finite("start", start)
    reference = 0.0 if reference_time is None else finite("reference_time", reference_time)
    folder = None if outdir is None else free_folder(outdir, OUTPUTS)

    with _warning_once() as said:
        reading = {"group": group, "radius": radius, "quantity": quantity, "columns": columns}
        whole = _simulation(files, **reading, conjugate=conjugate)
        if searching or any(parent.n == 0 for mode in modes for parent in mode.parents):
            _check_it_turns(whole)
        data = main = _selected(whole, modes, crossed, multipoles)
        if searching:
            # The loudest multipole's own mode gives the peak and the remnant.
            (l, m), h = max(leading(data.multipoles).items(), key=lambda each: np.std(each[1]))
            main, modes = Simulation(data.times, {(l, m): h}), (Mode(l, abs(m), 0),)
        mass, mass_from = _remnant("mass", mass, whole)
        spin, spin_from = _remnant("spin", spin, whole)
        zero = whole.peak_time if origin == "peak" else finite("origin", origin)
        end, constant = _window_end(data, zero, earliest, stop), searching or constant
        ansatz = Ansatz(main, zero, end, modes, cross_modes, constant, mass, spin, harmonics, fits)
        if origin == "peak" and constant:
            # Beside one mode alone, the constant is unbiased only late.
            zero = _peak_without_constant(ansatz, whole, end / 2 if searching else earliest)
            ansatz = replace(ansatz, origin=zero, stop=_window_end(data, zero, earliest, stop))
        usual = [float(t) for t in _DEFAULT_SCAN if t <= ansatz.stop - SHORTEST_WINDOW]
        wanted = searching or reference_time is not None
        plan = Scan(starts or usual * wanted, stretch, reference)
        if wanted and plan.size > len(plan.starts):
            raise ValueError(
                f"a stable amplitude needs a scan of at least 3 starts that spans {stretch:g}; "
                "widen the scan or the window, or shorten the stretch"
            )
        found: dict[str, MultipoleModes] = {}
        if searching:
            # A search has its own fits, so this only refuses a scan outside the data.
            ansatz.fit(plan.starts[0], quiet=True)
            ansatz, errors = ringing_remnant(ansatz, plan, earliest)
            found, stable, ansatz = find_modes(replace(ansatz, data=data), plan)
            fit, *others = map(ansatz.fit, [earliest, *starts])
        else:
            earliest = ansatz.level_start() if start is None else earliest
            fit, *others = map(ansatz.fit, [earliest, *plan.starts])
            stable, errors = stable_amplitudes(ansatz, plan, others), ansatz.uncertainties(fit)
        for caution in _cautions(data := ansatz.data, fit):
            warnings.warn(caution, stacklevel=1)

    kept = (data.times >= fit.start - _LEAD_IN * (fit.stop - fit.start)) & (data.times <= fit.stop)
    settings = {
        "files": [_spelled(file) for file in files if not isinstance(file, Simulation)],
        "group": group,
        "conjugate": whole.conjugated,
        "fits": fits,
        "harmonics": harmonics,
        "multipoles": [multipole_label(index) for index in data.multipoles],
        "quantity": whole.quantity,
        "radius": whole.radius,
        "columns": columns if columns is None or isinstance(columns, str) else [*map(str, columns)],
        "mass_from": mass_from,
        "spin_from": spin_from,
        "reference_time": reference,
        "stretch": stretch,
    }
    drawn = Simulation(data.times[kept], {key: h[kept] for key, h in data.multipoles.items()})
    result = SimulationFit(
        fit, others, stable, zero, said, settings, whole.metadata, drawn, errors, found
    )
    if folder is not None:
        save_fit(result, folder)
    return result
