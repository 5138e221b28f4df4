"""Time series put in order, joined across restarts, and brought onto shared times."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from kerr_ringdown.multipoles.labels import Index

from .contents import Series

# A restart follows on within this many steps, and repeats its forerunner to this share of the peak.
_LONGEST_GAP = 4
_AGREEMENT = 0.01


def ordered(times: np.ndarray, values: np.ndarray, source: str) -> Series:
    """Sort by time, and drop the repeated rows that a restarted run leaves."""
    if np.iscomplexobj(times):
        raise ValueError(f"{source}: the times are complex")
    if (faults := np.flatnonzero(~(np.isfinite(times) & np.isfinite(values)))).size:
        raise ValueError(f"{source}: row {faults[0] + 1} is not finite")
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    repeated = np.diff(times, prepend=-np.inf) == 0
    if (clashes := times[repeated & (values != np.roll(values, 1))]).size:
        raise ValueError(
            f"{source} gives two values at the time {clashes[0]:.10g}; write the times with more "
            "digits, or keep one of the overlapping runs"
        )
    if np.count_nonzero(~repeated) < 4:
        raise ValueError(f"{source} has fewer than 4 samples")
    return times[~repeated], values[~repeated]


def joined(pieces: Sequence[Series], source: str) -> Series:
    """Join the restarts of one run. Where two overlap, the later one counts."""
    filled = [piece for piece in pieces if piece[0].size] or pieces[:1]
    (times, values), *later = sorted(filled, key=lambda piece: (*piece[0][:1], piece[0].size))
    largest = max(abs(piece[1]).max(initial=0) for piece in filled)
    for own, more in later:
        steps = np.r_[np.diff(times[-3:]), np.diff(own[:3])]
        if steps.size and own[0] - times[-1] > _LONGEST_GAP * steps.max():
            raise ValueError(
                f"{source} has no data from {times[-1]:.7g} to {own[0]:.7g}: a restart is missing"
            )
        _, mine, theirs = np.intersect1d(times, own, return_indices=True)
        if abs(values[mine] - more[theirs]).max(initial=0) > _AGREEMENT * largest:
            raise ValueError(
                f"{source} has two different signals after the time {own[0]:.7g}; give the "
                "restarts of one simulation"
            )
        before, after = times < own[0], times > own[-1]
        times = np.r_[times[before], own, times[after]]
        values = np.r_[values[before], more, values[after]]
    return ordered(times, values, source)


def restarts(times: np.ndarray, values: np.ndarray) -> list[Series]:
    """Cut where a run that was restarted into the same file goes back in time."""
    cuts = np.flatnonzero(np.diff(times) <= 0) + 1
    return list(zip(np.split(times, cuts), np.split(values, cuts), strict=True))


def on_shared_times(series: Mapping[Index, Series]) -> tuple[np.ndarray, dict[Index, np.ndarray]]:
    grids = [times for times, _ in series.values()]
    times = grids[0]
    times = times[(times >= max(g[0] for g in grids)) & (times <= min(g[-1] for g in grids))]
    if times.size < 4:
        raise ValueError("the multipoles' times do not overlap")
    multipoles = {}
    for index, (own, values) in series.items():
        places = np.searchsorted(own, times)
        if np.array_equal(own[places], times):
            multipoles[index] = values[places]
        else:
            from scipy.interpolate import CubicSpline

            message = f"the multipole {index} has its own times, and is interpolated to the first's"
            warnings.warn(message, stacklevel=3)
            multipoles[index] = CubicSpline(own, values)(times)
    return times, multipoles
