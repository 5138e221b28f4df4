"""One detector's conditioned data, as the time-domain likelihoods take it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# Offsets made by subtracting GPS times carry the 0.24 µs steps of a float64 near 1e9.
_GPS_RESOLUTION = 2.0**-22


@dataclass(frozen=True, eq=False)
class Segment:
    """Conditioned strain of one detector, from the start of the ringdown on.

    The arrays are stored as read-only float64 copies of one length, N.

    Attributes
    ----------
    detector : str
        The detector's name, such as ``"H1"``.
    strain : ndarray
        The data.
    times : ndarray
        Evenly spaced times, in seconds from the exact arrival of the start time at this detector.
        The first may be slightly negative, as it is the sample nearest the arrival.
    acf : ndarray
        The noise autocovariance at lags of 0 to N - 1 samples, in strain².
    """

    detector: str
    strain: np.ndarray
    times: np.ndarray
    acf: np.ndarray

    def __post_init__(self) -> None:
        if not isinstance(self.detector, str) or not self.detector:
            raise ValueError(f"detector must be a name such as 'H1', not {self.detector!r}")
        for name in ("strain", "times", "acf"):
            object.__setattr__(self, name, self._checked_array(name))
        if not len(self.strain) == len(self.times) == len(self.acf):
            raise ValueError(
                f"{self.detector}: strain, times and acf must have one length, "
                f"not {len(self.strain)}, {len(self.times)} and {len(self.acf)}"
            )
        self._check_times()
        if not np.all(np.abs(self.acf[1:]) < self.acf[0]):
            raise ValueError(
                f"{self.detector}: acf is not an autocovariance: its first value, the variance, "
                "must be positive and larger than all the others"
            )

    def __reduce__(self) -> tuple[type[Segment], tuple[object, ...]]:
        # Going through the constructor keeps a copy's arrays read-only.
        return type(self), (self.detector, self.strain, self.times, self.acf)

    def _checked_array(self, name: str) -> np.ndarray:
        given = np.asarray(getattr(self, name))
        if given.dtype.kind not in "fiu" or given.ndim != 1 or given.size < 2:
            raise ValueError(
                f"{self.detector}: {name} must be a 1-D array of at least two real numbers, "
                f"not {given.dtype} of shape {given.shape}"
            )
        if not np.isfinite(given).all():
            raise ValueError(f"{self.detector}: {name} holds a NaN or an infinity")
        array = given.astype(np.float64)
        array.flags.writeable = False
        return array

    def _check_times(self) -> None:
        first, last = self.times[0], self.times[-1]
        even, step = np.linspace(first, last, len(self.times), retstep=True)
        if step <= 0 or np.abs(self.times - even).max() > 1e-4 * step + _GPS_RESOLUTION:
            raise ValueError(f"{self.detector}: times must increase in even steps")
        if not -1.001 * step <= first <= last - first + 1:
            raise ValueError(
                f"{self.detector}: times must be seconds from the arrival of the start time, "
                f"and begin at most one sample before it, but the first is {first:.10g}"
            )
