"""Amplitudes at a reference time, from the flattest stretch of a scan over starts."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kerr_ringdown.multipoles.data import multipole_label
from kerr_ringdown.multipoles.fit import MultipoleFit, fit_multipoles
from kerr_ringdown.spectrum.modes import AnyMode

from .simulation import Simulation

_FEWEST_STARTS = 3
# A stable mode keeps its complex amplitude to this share, throughout the stretch.
_STABLE = 0.1
# A mode with less weight than this in a multipole is left out of a fit to that one alone.
_FAINT = 1e-6


@dataclass(frozen=True)
class Ansatz:
    """What is fitted in every window, as `fit_multipoles` takes it."""

    modes: Sequence[AnyMode]
    cross_modes: Sequence[str]
    constant: bool
    mass: float | None
    spin: float | None
    harmonics: str
    fits: str

    def fit(self, data: Simulation, start: float, stop: float) -> MultipoleFit:
        return fit_multipoles(data.times, data.multipoles, start=start, stop=stop, **vars(self))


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
        Whether the amplitude keeps within 10 % over the stretch. If not, it is no measurement.
    multipoles : str
        Those that the amplitude was fitted to: all, or its own alone if that is flatter.
    """

    amplitude: complex
    uncertainty: float
    in_multipole: float
    first: float
    last: float
    stable: bool
    multipoles: str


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


def stretches(starts: Sequence[float], length: float) -> list[slice]:
    """Every shortest run of ascending starts that spans `length`."""
    ends = np.searchsorted(starts, np.add(starts, length * (1 - 1e-9))) + 1
    runs = (slice(first, max(end, first + _FEWEST_STARTS)) for first, end in enumerate(ends))
    return [run for run in runs if run.stop <= len(starts)]


def _median(values: np.ndarray) -> complex:
    return complex(np.median(values.real), np.median(values.imag))


def _scatter(values: np.ndarray) -> float:
    centre = _median(values)
    return abs(values - centre).max() / abs(centre) if centre else np.inf


def _weights(fit: MultipoleFit, lbar: int | None = None) -> dict[str, float]:
    """|σ| of each mode in the multipole l̄, or by default in its own."""
    modes = fit._modes.modes
    weights = zip(fit._modes.terms, fit._modes.spectrum(fit.spin)[1], strict=True)
    return {modes[i].label: abs(sigma) for (i, l), sigma in weights if l == (lbar or modes[i].l)}


def _refitted(fit: MultipoleFit, part: Simulation, ansatz: Ansatz) -> MultipoleFit:
    """The same fit to the multipoles of one l̄ and |m̄| alone, at the same remnant."""
    lbar, mbar = next(iter(part.multipoles))
    weights = _weights(fit, lbar)
    modes = [
        mode
        for mode in fit.amplitudes
        if abs(mode.m) == abs(mbar) and weights.get(mode.label, 0) > _FAINT
    ]
    crossed = [each.label for each in fit._crossed if each.multipole in part.multipoles]
    crossed = [label for label in crossed if "*" not in label]
    alone = replace(ansatz, modes=modes, cross_modes=crossed, mass=fit.mass, spin=fit.spin)
    with warnings.catch_warnings():
        # What an ill-conditioned fit gives is not flat, and so is not used.
        warnings.simplefilter("ignore")
        return alone.fit(part, fit.start, fit.stop)


def _scans(
    scan: Sequence[MultipoleFit], data: Simulation, ansatz: Ansatz
) -> Iterator[tuple[Sequence[MultipoleFit], Simulation, list[str]]]:
    """The scan, then each multipole's own, with the labels of the modes that each measures."""
    modes = list(scan[0].amplitudes)
    yield scan, data, [*(mode.label for mode in modes), *scan[0].cross_amplitudes]
    for own in dict.fromkeys((mode.l, abs(mode.m)) for mode in modes):
        held = {(l, m): h for (l, m), h in data.multipoles.items() if (l, abs(m)) == own}
        if len(held) < len(data.multipoles) and any(
            np.any(h[data.times >= scan[-1].start][:2]) for h in held.values()
        ):
            part = Simulation(data.times, held)
            labels = [mode.label for mode in modes if (mode.l, abs(mode.m)) == own]
            yield [_refitted(fit, part, ansatz) for fit in scan], part, labels


def stable_amplitudes(
    scan: Sequence[MultipoleFit],
    data: Simulation,
    ansatz: Ansatz,
    origin: float,
    reference_time: float,
    stretch: float,
) -> dict[str, StableAmplitude]:
    """Each mode's amplitude by its label, or nothing if the scan is shorter than a `stretch`.

    The scan was fitted to `data` with this `ansatz`. A loud mode's mixing into a weak multipole
    is off by a few per cent in real data, so each mode is also tried in its own multipole alone.
    """
    starts = np.array([fit.start - origin for fit in scan])
    runs = stretches(starts.tolist(), stretch)
    found: dict[str, StableAmplitude] = {}
    least: dict[str, float] = {}
    for fits, part, labels in _scans(scan, data, ansatz) if runs else ():
        logs = carried(fits, origin + reference_time)
        for label in labels:
            # The cap keeps the squares of a mode that is long gone finite.
            capped = np.minimum(logs[label].real, 300) + 1j * logs[label].imag
            values = np.nan_to_num(np.exp(capped))
            scatter, best = min((_scatter(values[run]), run) for run in runs)
            if scatter > least.setdefault(label, scatter):
                continue
            least[label], amplitude = scatter, _median(values[best])
            first, last = starts[best][[0, -1]].tolist()
            # The least of many scatters is small by chance, so the uncertainty looks further.
            near = abs(starts - (first + last) / 2) <= (last - first) * (1 + 1e-9)
            weight = _weights(fits[(best.start + best.stop) // 2]).get(label, 1.0)
            found[label] = StableAmplitude(
                amplitude=amplitude,
                uncertainty=float(np.sqrt(np.mean(abs(values[near] - amplitude) ** 2))),
                in_multipole=float(abs(amplitude) * weight),
                first=first,
                last=last,
                stable=bool(scatter < _STABLE),
                multipoles=" ".join(map(multipole_label, part.multipoles)),
            )
    return found
