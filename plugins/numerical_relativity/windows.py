"""One simulation's fits from several starts, and the start from which its remnant holds."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from kerr_ringdown.multipoles.data import WindowError
from kerr_ringdown.multipoles.fit import MultipoleFit, fit_multipoles
from kerr_ringdown.spectrum.modes import AnyMode
from kerr_ringdown.waveform.mode_set import mode_set

from .simulation import Simulation

DEFAULT_START, SHORTEST_WINDOW = 20.0, 20.0
# A fitted remnant is level once it drifts by less than this from one of these starts to the next.
_LEVEL, _LATER_STARTS = 5e-5, np.arange(DEFAULT_START, 51, 2.5).tolist()
_LOOK_AHEAD = 15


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
