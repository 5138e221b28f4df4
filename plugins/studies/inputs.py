"""Checks of a campaign's data, made once before any job runs."""

from __future__ import annotations

import warnings

from kerr_ringdown.likelihood.toeplitz import Network

from ..fitting.recordings import Recordings
from ..fitting.settings import Settings
from ..strain.sources import checksum


def fingerprint(recordings: Recordings) -> list[list[str]]:
    """Checksums of the numbers that are analysed, whatever files they came from."""
    strain = [[d, checksum(s.t0.value, s.dt.value, s.value)] for d, s in recordings.series.items()]
    spectra = [[d, checksum(s.frequencies.value, s.value)] for d, s in recordings.spectra.items()]
    return strain + sorted(spectra)


def try_conditioning(recordings: Recordings, settings: Settings) -> None:
    """Raise now any error that a job would meet in these data. The jobs repeat the warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        Network(recordings.segments(settings))
