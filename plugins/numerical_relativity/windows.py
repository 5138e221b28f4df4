"""Which multipoles are fitted, and in which windows."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from kerr_ringdown._checks import finite, positive
from kerr_ringdown.multipoles.fit import MultipoleFit, fit_multipoles
from kerr_ringdown.multipoles.labels import CrossMode, multipole_label, parse_multipole
from kerr_ringdown.spectrum.modes import AnyMode

from .simulation import Simulation

_DEFAULT_STOP = 90.0
_MOST_STARTS = 10_000


def selected(
    simulation: Simulation, modes: Sequence[AnyMode], crossed: Sequence[CrossMode], labels: Any
) -> Simulation:
    """The multipoles with these labels, or by default the modes' own."""
    held = simulation.multipoles
    if labels:
        words = [labels] if isinstance(labels, (str, int)) else labels
        text = " ".join(multipole_label(w) if isinstance(w, tuple) else str(w) for w in words)
        chosen = [parse_multipole(label) for label in text.split()]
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


def scan_starts(scan: str | Sequence[Any]) -> list[float]:
    words = scan.split() if isinstance(scan, str) else scan
    if len(words) != 3:
        raise ValueError(f"scan must be FIRST LAST STEP, not {scan!r}")
    first, last = finite("scan FIRST", words[0]), finite("scan LAST", words[1])
    step = positive("scan STEP", words[2])
    if not 0 <= (last - first) / step < _MOST_STARTS:
        raise ValueError(f"scan must run upwards from FIRST to LAST, in under {_MOST_STARTS} steps")
    return [first + step * count for count in range(math.floor((last - first) / step + 1e-9) + 1)]


def window_end(data: Simulation, origin: float, start: float, stop: Any) -> float:
    if stop is not None:
        return origin + finite("stop", stop)
    # A start past the end is then reported as outside the data.
    if origin + start >= data.times[-1]:
        return origin + start + _DEFAULT_STOP
    return float(min(origin + _DEFAULT_STOP, data.times[-1]))


def fit_each(
    data: Simulation, modes: Any, origin: float, starts: list[float], options: dict[str, Any]
) -> list[MultipoleFit]:
    try:
        return [
            fit_multipoles(data.times, data.multipoles, modes, start=origin + start, **options)
            for start in starts
        ]
    except ValueError as error:
        if "fit window" not in str(error):
            raise
        hint = f"start, stop and scan count from {origin:.10g}"
        if origin == data.times[-1]:
            hint += ", the last sample: the data end before the merger, and hold no ringdown"
        raise ValueError(f"{error}; {hint}") from None


def peak_without_constant(
    whole: Simulation,
    data: Simulation,
    modes: Any,
    start: float,
    stop: Any,
    options: dict[str, Any],
) -> float:
    """The peak once the fitted constants are taken out. An offset of 2e-3 moves it by 0.3 M."""
    peak = whole.peak_time
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        [fit] = fit_each(
            data, modes, peak, [start], options | {"stop": window_end(data, peak, start, stop)}
        )
    rest = {index: h - fit.constants.get(index, 0) for index, h in whole.multipoles.items()}
    return Simulation(whole.times, rest).peak_time
