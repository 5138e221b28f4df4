"""Each detector's raw strain and noise spectrum, and the segments that are cut from them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from uuid import UUID, uuid4

from kerr_ringdown.likelihood.toeplitz import Network

from ..cautions import Caution, collected_warnings
from ..strain import Segment
from ..strain.conditioning import CheckedStrain
from ..strain.detectors import nature
from ..strain.sources import checksum, is_stored, load_spectrum, load_strain
from ..strain.stretch import as_recording, reach, time_unit
from ..strain.survey import Peak
from .expectation import Bias
from .request import Conditioning, Data, Request

# In Hz: the rate of downloads and of simulated noise, unless the analysis needs more.
OPEN_DATA_RATE = 4096.0
# The jobs of a scan share one filtered stretch, so a process keeps the last that it made.
_last_checked: dict[tuple[Any, ...], dict[str, CheckedStrain]] = {}


class Observation(NamedTuple):
    """Segments, with the signal in them and the transients around them where those are known.

    `bias` is that predicted for a fit. The start `is_placed` if it is known to follow the peak.
    """

    segments: Sequence[Segment]
    truth: Mapping[str, float] | None = None
    cautions: Sequence[Caution] = ()
    peaks: Sequence[Peak] | None = None
    bias: Bias | None = None
    is_placed: bool = False


def _near(series: Any, t0: float, unit: float) -> Any:
    """The part of a user's series that conditioning can reach, on its true time grid."""
    from gwpy.timeseries import TimeSeries

    whole = as_recording(series, t0, unit)
    first, last = (max(round((time - whole.start) * whole.rate), 0) for time in reach(t0, unit))
    if not whole.start <= t0 < whole.start + whole.duration:
        return series  # for conditioning to refuse, with its whole span
    start = whole.start + first / whole.rate
    return TimeSeries(whole.samples[first:last], t0=start, sample_rate=whole.rate, name=series.name)


@dataclass(frozen=True)
class Recordings:
    """gwpy series by detector, or the user's own segments, which are `ready`.

    A detector with no entry in `spectra` gets an estimated one. `provenance` goes into a result.
    """

    series: Mapping[str, Any]
    spectra: Mapping[str, Any]
    provenance: Mapping[str, Any]
    cautions: Sequence[Caution] = ()
    truth: Mapping[str, float] | None = None
    ready: Sequence[Segment] = ()
    # Tells these data from others, in the copies that workers get too.
    _token: UUID = field(default_factory=uuid4, init=False, repr=False)

    @classmethod
    def read(cls, data: Data, t0: float, options: Conditioning) -> Recordings:
        """Read the stretch around `t0` from every detector."""
        series, spectra, inputs = {}, {}, {}
        rate = OPEN_DATA_RATE if math.isinf(options.sample_rate) else options.sample_rate
        units = (nature(detector).unit for detector in data.strain)
        unit = max(time_unit(rate, options.duration, options.f_min), *units)
        with collected_warnings() as cautions:
            for detector, source in data.strain.items():
                found, inputs[detector] = load_strain(
                    source,
                    detector,
                    t0,
                    channel=data.channel.get(detector),
                    sample_rate=rate,
                    unit=unit,
                )
                series[detector] = found if is_stored(source) else _near(found, t0, unit)
            for detector, source in {**data.psd, **data.asd}.items():
                spectra[detector], inputs[detector]["spectrum"] = load_spectrum(
                    source, detector, asd=detector in data.asd
                )
        summed = [record["samples_sha256"] for record in inputs.values()]
        if len(set(summed)) < len(summed) and all(each.value.any() for each in series.values()):
            raise ValueError("strain: two detectors were given the same data")
        sources: dict[str, Any] = {
            name: {key: each for key, each in getattr(data, name).items() if is_stored(each)}
            for name in ("strain", "channel", "psd", "asd")
        }
        if is_stored(data.posterior):
            sources |= {k: v for k, v in vars(data).items() if v and k not in sources}
        return cls(series, spectra, {"sources": sources, "inputs": inputs}, cautions)

    @property
    def native_rate(self) -> float:
        """The highest sample rate that every detector has, in Hz."""
        return min(float(f"{each.sample_rate.value:.12g}") for each in self.series.values())

    @property
    def fingerprint(self) -> list[list[str]]:
        """Checksums of the numbers that are analysed, whatever files they came from."""
        strain = [[d, checksum(s.t0.value, s.dt.value, s.value)] for d, s in self.series.items()]
        spectra = [[d, checksum(s.frequencies.value, s.value)] for d, s in self.spectra.items()]
        return strain + sorted(spectra)

    def checked(self, request: Request) -> dict[str, CheckedStrain]:
        """Each detector's filtered and surveyed stretch."""
        t0, options = request.target.t0, request.conditioning
        unit = time_unit(options.sample_rate, options.duration, options.f_min)
        if (key := (self._token, t0 // unit, options)) not in _last_checked:
            _last_checked.clear()
            _last_checked[key] = {
                name: CheckedStrain(series, name, t0, psd=self.spectra.get(name), **vars(options))
                for name, series in self.series.items()
            }
        return _last_checked[key]

    def observe(self, request: Request) -> Observation:
        """Condition every detector's strain from the arrival of the request's t0 on."""
        if self.ready:
            return Observation(self.ready, self.truth)
        segments, peaks = [], []
        with collected_warnings() as cautions:
            for name, strain in self.checked(request).items():
                delay = request.target.delay(name)
                segments.append(strain.segment(request.target.t0, delay))
                peaks += strain.peaks(delay)
        return Observation(segments, self.truth, [*self.cautions, *cautions], peaks)

    def check(self, request: Request) -> None:
        """Raise now any error that a fit would meet in these data."""
        Network(self.observe(request).segments)
