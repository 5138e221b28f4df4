"""Amplitudes at a reference time, from the flattest stretch of a scan over starts."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kerr_ringdown.multipoles.data import multipole_label
from kerr_ringdown.multipoles.fit import MultipoleFit

from .simulation import Simulation
from .windows import Ansatz

_FEWEST_STARTS = 3
# A stable mode keeps its complex amplitude to this share, throughout the stretch. Its uncertainty,
# which looks further, may be twice that.
_STABLE = 0.1
# A mode with less weight than this in a multipole is left out of a fit to that one alone.
_FAINT = 1e-6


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
        own += [
            (each.label, fit.cross_amplitudes[each.label], w) for each, w in fit._crossed.items()
        ]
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
