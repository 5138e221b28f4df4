"""One simulation's fits from several starts, and where its remnant and amplitudes stay level."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kerr_ringdown.multipoles.data import WindowError, multipole_label
from kerr_ringdown.multipoles.fit import MultipoleFit, fit_multipoles
from kerr_ringdown.spectrum.modes import AnyMode
from kerr_ringdown.waveform.mode_set import mode_set

from .simulation import Simulation

DEFAULT_START, SHORTEST_WINDOW = 20.0, 20.0
# A fitted remnant is level once it drifts by less than this from one of these starts to the next.
_LEVEL, _LATER_STARTS = 5e-5, np.arange(DEFAULT_START, 51, 2.5).tolist()
_LOOK_AHEAD = 15
_FEWEST_STARTS = 3
# A stable mode keeps its complex amplitude to this share, throughout the stretch. Its uncertainty,
# which looks further, may be twice that.
_STABLE = 0.1
# A mode with less weight than this in a multipole is left out of a fit to that one alone.
_FAINT = 1e-6


@dataclass(frozen=True)
class Ansatz:
    """What is fitted in every window, and to what. Starts and `stop` count from the `origin`."""

    data: Simulation
    origin: float
    stop: float
    modes: Sequence[AnyMode]
    cross_modes: Sequence[str]
    constant: bool
    mass: Any
    spin: Any
    harmonics: str
    fits: str

    @property
    def free(self) -> list[str]:
        return [name for name in ("mass", "spin") if getattr(self, name) is None]

    def fit(self, start: float, quiet: bool = False) -> MultipoleFit:
        """One fit, which is `quiet` if it only prepares those that are reported."""
        options, data, origin = dict(vars(self)), self.data, self.origin
        options.update(start=origin + start, stop=origin + self.stop)
        del options["data"], options["origin"]
        try:
            with warnings.catch_warnings():
                if quiet:
                    warnings.simplefilter("ignore")
                return fit_multipoles(data.times, data.multipoles, **options)
        except WindowError as error:
            hint = f"start, stop and scan count from {origin:.10g}"
            if origin == data.times[-1]:
                hint += ", the last sample: the data end before the merger, and hold no ringdown"
            raise ValueError(f"{error}; {hint}") from None

    def kerr(self, mode: AnyMode) -> tuple[complex, dict[int, complex]]:
        """A mode's ω̃ at this remnant, and its σ in each l̄."""
        modes = mode_set((mode,), self.fits, self.harmonics)
        [omega], mixing = modes.spectrum(self.spin)
        lbars = (lbar for _, lbar in modes.terms)
        return complex(omega / self.mass), dict(zip(lbars, mixing, strict=True))

    def level_start(self) -> float:
        """The start at which a fitted remnant stops drifting, as the modes left out have faded."""
        starts = [t for t in _LATER_STARTS if self.free and t <= self.stop - SHORTEST_WINDOW]
        fits, drift = (self.fit(start, quiet=True) for start in starts), 0j
        points = (complex(math.log(fit.mass), fit.spin) for fit in fits)
        for start, (before, after) in zip(starts, pairwise(points), strict=False):
            drift = drift or after - before
            if ((after - before) * drift.conjugate()).real <= _LEVEL * abs(drift):
                return start
        return max(starts, default=DEFAULT_START)

    def uncertainties(self, fit: MultipoleFit) -> dict[str, float]:
        """How far a fitted mass and spin move as the window starts later."""
        delays = np.linspace(0, min(_LOOK_AHEAD, (fit.stop - fit.start) / 3), 5)[1:]
        # The shorter windows may hold too few samples.
        with suppress(ValueError):
            later = [self.fit(fit.start - self.origin + t, True) for t in delays if self.free]
            return {n: max(abs(getattr(f, n) - getattr(fit, n)) for f in later) for n in self.free}
        return {}


class Scan(NamedTuple):
    """Evenly spaced starts, the span of them that must be level, and the amplitudes' time."""

    starts: Sequence[float]
    stretch: float
    reference_time: float

    @property
    def size(self) -> int:
        """How many starts span the stretch. It may be more than there are."""
        elapsed = np.subtract(self.starts, self.starts[:1])
        return max(int(np.searchsorted(elapsed, self.stretch * (1 - 1e-9))) + 1, _FEWEST_STARTS)


@dataclass(frozen=True)
class StableAmplitude:
    """One mode's amplitude at the reference time, in the unit of the strain.

    Attributes
    ----------
    amplitude : complex
        The median over the flattest stretch of starts, as `kerr_ringdown.multipole` takes it.
    uncertainty : float
        The rms distance of the complex amplitude from that, over the stretch and half its length
        to each side. It holds for the modulus, and divided by the modulus for the phase in radians.
        The errors of the simulation, of its peak and of a given remnant come on top.
    in_multipole : float
        The modulus that the mode has in its own spherical multipole, |A·σ|, which is what fits to
        one multipole at a time report.
    first, last : float
        The stretch's starts, from the origin.
    stable : bool
        Whether the amplitude keeps within 10 % over the stretch, with an uncertainty under 20 %.
        If not, it is no measurement.
    multipoles : str
        Those that the amplitude was fitted to: all, or its own alone if that is flatter.
    holds_from : float or None
        The first start of the earliest stretch that is stable at this amplitude.
    """

    amplitude: complex
    uncertainty: float
    in_multipole: float
    first: float
    last: float
    stable: bool
    multipoles: str
    holds_from: float | None = None


def carried(fits: Sequence[MultipoleFit], time: float) -> dict[str, np.ndarray]:
    """The logarithm of each mode's amplitude in each fit, carried to `time`; NaN for a zero.

    exp(start/τ) itself overflows for an overtone that is long gone.
    """
    logs: dict[str, list[complex]] = {}
    for fit in fits:
        own = [(mode.label, size, fit.frequencies[mode]) for mode, size in fit.amplitudes.items()]
        own += [(key.label, fit.cross_amplitudes[key.label], w) for key, w in fit._crossed.items()]
        for label, amplitude, omega in own:
            log = np.log(amplitude or complex(np.nan)) + 1j * omega * (time - fit.start)
            logs.setdefault(label, []).append(log)
    return {label: np.array(values) for label, values in logs.items()}


class Flattest(NamedTuple):
    """An amplitude, its relative scatter, and how many fits are level at that amplitude."""

    scatter: float
    found: StableAmplitude
    support: int


def flattest(scan: Scan, values: np.ndarray, multipoles: str, weight: float) -> Flattest:
    """One mode's amplitude over the stretch in which it scatters least.

    `values` has a row for each of several fits, with NaN at the starts that one lacks.
    """
    starts, size = np.array(scan.starts, float), scan.size
    runs = sliding_window_view(values, size, axis=1)
    rows, firsts = np.nonzero(~np.isnan(runs).any(axis=2))
    runs = runs[rows, firsts]
    centres = np.median(runs.real, axis=1) + 1j * np.median(runs.imag, axis=1)
    scatters = abs(runs - centres[:, None]).max(axis=1) / np.maximum(abs(centres), 1e-150)
    scatters[centres == 0] = np.inf
    best = np.argmin(scatters)
    amplitude, (first, last) = complex(centres[best]), starts[firsts[best] + [0, size - 1]].tolist()
    # The least of many scatters is small by chance, so the uncertainty looks further: at the
    # starts to each side, and at the fits that are nearly as flat.
    near = abs(starts - (first + last) / 2) <= (last - first) * (1 + 1e-9)
    rivals = (scatters <= min(3 * scatters[best], _STABLE)) & (rows != rows[best])
    seen = values[rows[best], near], centres[rivals]
    error = math.sqrt(sum(np.nanmean(abs(each - amplitude) ** 2) for each in seen if each.size))
    stable = bool(scatters[best] < _STABLE and error < 2 * _STABLE * abs(amplitude))
    level = (scatters < _STABLE) & (abs(centres - amplitude) < _STABLE * abs(amplitude))
    since = float(starts[firsts[level].min()]) if stable else None
    own = float(abs(amplitude) * weight)
    found = StableAmplitude(amplitude, error, own, first, last, stable, multipoles, since)
    return Flattest(scatters[best], found, len({*rows[level]}))


def _alone(ansatz: Ansatz, fit: MultipoleFit, part: Simulation) -> Ansatz:
    """The same fit to the multipoles of one l̄ and |m̄| alone, at the same remnant."""
    (lbar, mbar), *_ = part.multipoles
    known = replace(ansatz, data=part, mass=fit.mass, spin=fit.spin)
    modes = [mode for mode in known.modes if abs(mode.m) == abs(mbar)]
    modes = [mode for mode in modes if abs(known.kerr(mode)[1].get(lbar, 0)) > _FAINT]
    crossed = [each.label for each in fit._crossed if each.multipole in part.multipoles]
    return replace(known, modes=modes, cross_modes=[each for each in crossed if "*" not in each])


def _scans(
    ansatz: Ansatz, fits: Sequence[MultipoleFit]
) -> Iterator[tuple[Sequence[MultipoleFit], Simulation, list[str]]]:
    """The scan, then each multipole's own, with the labels of the modes that each measures."""
    modes, data = ansatz.modes, ansatz.data
    yield fits, data, [*(mode.label for mode in modes), *fits[0].cross_amplitudes]
    for own in dict.fromkeys((mode.l, abs(mode.m)) for mode in modes):
        held = {(l, m): h for (l, m), h in data.multipoles.items() if (l, abs(m)) == own}
        late, part = data.times >= fits[-1].start, Simulation(data.times, held)
        if len(held) < len(data.multipoles) and any(h[late][:2].any() for h in held.values()):
            # What an ill-conditioned fit gives is not flat, and so is not used.
            alone = [_alone(ansatz, fit, part).fit(fit.start - ansatz.origin, True) for fit in fits]
            yield alone, part, [mode.label for mode in modes if (mode.l, abs(mode.m)) == own]


def stable_amplitudes(
    ansatz: Ansatz, scan: Scan, fits: Sequence[MultipoleFit]
) -> dict[str, StableAmplitude]:
    """Each mode's amplitude by its label, or nothing if the scan is shorter than its stretch.

    A loud mode's mixing into a weak multipole is off by a few per cent in real data, so each mode
    is also tried in its own multipole alone.
    """
    if scan.size > len(fits):
        return {}
    known = replace(ansatz, mass=1.0, spin=fits[len(fits) // 2].spin)
    weights = {mode.label: abs(known.kerr(mode)[1][mode.l]) for mode in ansatz.modes}
    found: dict[str, list[Flattest]] = {}
    for own, part, labels in _scans(ansatz, fits):
        logs = carried(own, ansatz.origin + scan.reference_time)
        place = " ".join(map(multipole_label, part.multipoles))
        for label in labels:
            # The cap keeps the squares of a mode that is long gone finite.
            capped = np.minimum(logs[label].real, 300) + 1j * logs[label].imag
            each = flattest(scan, np.nan_to_num(np.exp([capped])), place, weights.get(label, 1.0))
            found.setdefault(label, []).append(each)
    return {label: min(each, key=lambda one: one.scatter).found for label, each in found.items()}
