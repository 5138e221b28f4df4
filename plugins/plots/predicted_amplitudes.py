"""The amplitudes that the whole binary's posterior predicts, to draw over the measured ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..statistics.amplitudes import of_binary


class Prediction(NamedTuple):
    """Each mode's 5, 50 and 95 % points of strain, of shape (3, times), and NaN before the peak.

    The sum of modes is the waveform from the GPS time `trusted_from` on.
    """

    amplitudes: dict[str, np.ndarray]
    trusted_from: float
    is_beyond_simulations: bool

    @property
    def label(self) -> str:
        return "predicted from the binary" + ", extrapolated" * self.is_beyond_simulations


def predicted_by_binary(
    record: Mapping[str, Any], modes: Sequence[str], times: Sequence[float]
) -> Prediction | None:
    """The bands of what `of_binary` predicts, if anything."""
    if (found := of_binary(record, modes, times)) is None:
        return None
    is_early = np.array(times) < record["posterior"]["peak"]
    bands = {
        mode: np.where(is_early, np.nan, np.percentile(sizes, [5, 50, 95], axis=1))
        for mode, sizes in found.amplitudes.items()
    }
    return Prediction(bands, found.trusted_from, found.is_beyond_simulations)
