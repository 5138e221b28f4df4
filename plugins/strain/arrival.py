"""Where a segment starts in bilby and PyCBC, if only a prior gives the sky position."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

# The positions that are drawn from a prior on the sky.
SKIES = 2000
# Seconds. A remnant of 70 M☉ loses most of its power in this time.
_COSTLY = 0.002


def latest(detector: str, delays: Sequence[float]) -> float:
    """The last of the delays at which a signal may arrive, from which on it fills the data."""
    if (spread := max(delays) - min(delays)) > _COSTLY:
        warnings.warn(
            f"the prior on the sky spreads the arrival at {detector} over {1e3 * spread:.1f} ms, "
            "and its data are used only from the latest on; give ra and dec too, to cut them there",
            stacklevel=2,
        )
    return max(delays)
