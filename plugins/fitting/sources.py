"""Where each detector's strain and spectrum are, and reading them."""
# ruff: noqa: RUF009, as `setting` wraps dataclasses.field

from __future__ import annotations

import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..strain.series import as_recording
from ..strain.sources import is_stored, load_spectrum, load_strain, locate
from ..strain.stretch import reach
from .notices import collected_warnings
from .recordings import Recordings
from .settings import setting

SOURCE_SETTINGS = ("strain", "channel", "psd", "asd")


def by_detector(name: str, value: Any) -> dict[str, Any]:
    """Read a mapping, or words such as ``H1=FILE``, into a dict keyed by detector."""
    if isinstance(value, Mapping):
        pairs = list(value.items())
    elif isinstance(value, (str, list, tuple)):
        if isinstance(value, str):
            lexer = shlex.shlex(value, posix=True)
            lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", ""
            value = [word.rstrip(",") for word in lexer]
        pairs = []
        for word in map(str, value):
            detector, equals, source = word.partition("=")
            if not equals and name == "channel" and ":" in word:
                detector, source = word.partition(":")[0], word
            if not source:
                raise ValueError(f"{name}: write {word!r} as DETECTOR=VALUE, such as H1=...")
            pairs.append((detector, source))
    else:
        raise ValueError(f"{name} must map each detector, such as 'H1', to its value")
    found = {str(detector).strip().upper(): source for detector, source in pairs}
    if len(found) < len(pairs):
        raise ValueError(f"{name} lists a detector twice; write its several files as H1=A,B")
    return found


def split_paths(source: Any, folder: str | os.PathLike[str] = "") -> Any:
    """A source with its paths absolute. Commas part several files, unless one is so named."""
    if isinstance(source, str) and "," in source and not os.path.exists(locate(source, folder)):
        source = [part.strip() for part in source.split(",") if part.strip()]
    return locate(source, folder)


def _near(series: Any, t0: float) -> Any:
    """The part of a user's series that conditioning can reach, on its true time grid."""
    from gwpy.timeseries import TimeSeries

    whole = as_recording(series, t0)
    first, last = (max(round((time - whole.start) * whole.rate), 0) for time in reach(t0))
    if not whole.start <= t0 < whole.start + whole.duration:
        return series  # for conditioning to refuse, with its whole span
    start = whole.start + first / whole.rate
    return TimeSeries(whole.samples[first:last], t0=start, sample_rate=whole.rate, name=series.name)


@dataclass(frozen=True)
class Sources:
    """Where the data are, by detector: paths, or gwpy series."""

    strain: dict[str, Any] = setting(
        None, "H1=FILE", "strain of each detector; H1=gwosc downloads open data"
    )
    channel: dict[str, str] = setting(
        None, "H1=NAME", "channel to read, where a file holds several"
    )
    psd: dict[str, Any] = setting(
        None, "H1=FILE", "noise power spectral density (default: estimated from the strain)"
    )
    asd: dict[str, Any] = setting(
        None, "H1=FILE", "noise amplitude spectral density, in place of psd"
    )

    @classmethod
    def taken_from(cls, values: dict[str, Any]) -> Sources:
        """Remove the `SOURCE_SETTINGS` from `values`, and check them."""
        found = {}
        for name in SOURCE_SETTINGS:
            value = values.pop(name, None)
            found[name] = {
                detector: source if name == "channel" else split_paths(source)
                for detector, source in by_detector(name, {} if value is None else value).items()
            }
            if not found["strain"]:
                raise ValueError("give strain, such as H1=FILE L1=FILE")
            if strangers := sorted(found[name].keys() - found["strain"].keys()):
                raise ValueError(f"{name} names {strangers[0]}, which has no strain")
        if both := sorted(found["psd"].keys() & found["asd"].keys()):
            raise ValueError(f"give {both[0]} either a psd or an asd, not both")
        return cls(**found)

    def record(self) -> dict[str, Any]:
        """The sources that can be written down."""
        return {
            name: {detector: each for detector, each in sources.items() if is_stored(each)}
            for name, sources in vars(self).items()
        }

    def read(self, t0: float, sample_rate: float) -> Recordings:
        """Read the stretch around `t0` from every detector."""
        series, spectra, inputs = {}, {}, {}
        with collected_warnings() as messages:
            for detector, source in self.strain.items():
                found, inputs[detector] = load_strain(
                    source,
                    detector,
                    t0,
                    channel=self.channel.get(detector),
                    sample_rate=sample_rate,
                )
                series[detector] = found if is_stored(source) else _near(found, t0)
            for detector, source in (self.psd | self.asd).items():
                spectra[detector], inputs[detector]["spectrum"] = load_spectrum(
                    source, detector, asd=detector in self.asd
                )
        summed = [record["samples_sha256"] for record in inputs.values()]
        if len(set(summed)) < len(summed) and all(each.value.any() for each in series.values()):
            raise ValueError("strain: two detectors were given the same data")
        provenance = {"sources": self.record(), "inputs": inputs}
        return Recordings(series, spectra, provenance, tuple(messages))
