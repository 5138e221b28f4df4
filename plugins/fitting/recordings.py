"""Each detector's raw strain and noise spectrum, and the segments that are cut from them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from uuid import UUID, uuid4

from ..strain import Segment, detector_response
from ..strain.checked import CheckedStrain
from .settings import Settings

# The jobs of a scan share one filtered stretch, so a process keeps the last that it made.
_last_checked: dict[tuple[Any, ...], dict[str, CheckedStrain]] = {}


class Conditioned(NamedTuple):
    """Data that are ready to analyse, the signal in them where that is known, and their faults."""

    segments: Sequence[Segment]
    truth: dict[str, float] | None = None
    warnings: Sequence[str] = ()
    strains: Mapping[str, CheckedStrain] | None = None  # what the segments were cut from


def delay_of(detector: str, settings: Settings) -> float:
    """Seconds from the geocentre to a detector."""
    return detector_response(detector, settings.t0, settings.ra, settings.dec, 0.0)[2]


@dataclass(frozen=True)
class Recordings:
    """gwpy series by detector. A detector with no entry in `spectra` gets an estimated one."""

    series: dict[str, Any]
    spectra: dict[str, Any]
    provenance: dict[str, Any]
    warnings: tuple[str, ...] = ()
    # Tells these data from others, in the copies that workers get too.
    _token: UUID = field(default_factory=uuid4, init=False, repr=False)

    @property
    def native_rate(self) -> float:
        """The highest sample rate that every detector has, in Hz."""
        return min(float(f"{each.sample_rate.value:.12g}") for each in self.series.values())

    def conditioned(self, settings: Settings, truth: dict[str, float] | None = None) -> Conditioned:
        """Condition every detector's strain from the arrival of `settings.t0` on."""
        strains = self._checked(settings)
        segments = [s.segment(settings.t0, delay_of(name, settings)) for name, s in strains.items()]
        return Conditioned(segments, truth, self.warnings, strains)

    def _checked(self, settings: Settings) -> dict[str, CheckedStrain]:
        t0, options = settings.t0, settings.conditioning
        key = (self._token, math.floor(t0), *options.values())
        if (strains := _last_checked.get(key)) is None:
            strains = {
                name: CheckedStrain(series, name, t0, psd=self.spectra.get(name), **options)
                for name, series in self.series.items()
            }
            _last_checked.clear()
            _last_checked[key] = strains
        return strains

    def segments(self, settings: Settings) -> Sequence[Segment]:
        return self.conditioned(settings).segments
