"""Injections from the prior, in Gaussian or real noise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from kerr_ringdown._checks import integer

from ..fitting.event_data import read_event
from ..fitting.recordings import Conditioned, Recordings
from ..fitting.settings import Settings
from ..fitting.settings_record import write_settings
from ..fitting.sources import SOURCE_SETTINGS
from .gaussian_noise import GaussianNoise, simulated_values
from .inputs import try_conditioning
from .jobs import Job, derived_seed
from .real_noise import RealNoise, parse_spans
from .ringdowns import add_ringdown

COVERAGE_SETTINGS = ("injections", "spans")
DEFAULT_INJECTIONS = 200
# Ranks need no more, and each result takes a fifth of the disk.
DEFAULT_SAMPLES = 2000
_MOST = 1_000_000


def _observe(noise: GaussianNoise | Recordings, settings: Settings) -> Conditioned:
    noise_rng, signal_rng = (
        np.random.default_rng(derived_seed(settings.seed, use)) for use in ("noise", "signal")
    )
    recordings = (
        noise.recordings(settings, noise_rng) if isinstance(noise, GaussianNoise) else noise
    )
    return add_ringdown(recordings.segments(settings), settings, signal_rng)


@dataclass(frozen=True)
class Coverage:
    """A campaign of `count` ringdowns, drawn from the prior of `settings`."""

    settings: Settings
    count: int
    noise: GaussianNoise | RealNoise

    @classmethod
    def of(cls, values: dict[str, Any]) -> Coverage:
        """The campaign of ``kerr-ringdown inject``, from its unchecked settings."""
        count = integer("injections", values.pop("injections", DEFAULT_INJECTIONS))
        if not 1 <= count <= _MOST:
            raise ValueError(f"injections must be from 1 to {_MOST}, not {count}")
        values.setdefault("samples", DEFAULT_SAMPLES)
        if not values.get("strain"):
            if "spans" in values:
                raise ValueError("spans are times in real noise; give strain too")
            given = {name: values.pop(name, None) for name in (*SOURCE_SETTINGS, "detectors")}
            settings = Settings.of(simulated_values(values))
            gaussian = GaussianNoise.of(given, settings)
            try_conditioning(gaussian.recordings(settings, None), settings)
            return cls(settings, count, gaussian)
        spans = parse_spans(values.pop("spans")) if "spans" in values else None
        if not (spans or "t0" in values):
            raise ValueError("with strain, give t0, the event to inject around, or spans of noise")
        data = read_event(({"t0": spans[0][0]} if spans else {}) | values)
        settings = Settings.of(data.values)
        event = settings.t0 if "t0" in values else None
        return cls(settings, count, RealNoise(data.sources, settings, count, spans, event))

    @property
    def identity(self) -> dict[str, Any]:
        return {
            "command": "inject",
            "injections": self.count,
            **write_settings(self.settings),
            "data": self.noise.fingerprint,
            "spans": self.noise.times if isinstance(self.noise, RealNoise) else None,
        }

    def job(self, name: str) -> Job:
        settings = replace(self.settings, seed=derived_seed(self.settings.seed, name))
        noise: GaussianNoise | Recordings
        if isinstance(self.noise, RealNoise):
            index = int(name.rpartition("_")[2])
            settings = replace(settings, t0=self.noise.times[index])
            noise = self.noise.recordings(index)
        else:
            noise = self.noise
        # No file holds these data, so `analyze --config` must find no sources to read.
        provenance = {"sources": {}, "noise": noise.provenance}
        return Job(name, settings, partial(_observe, noise), provenance, has_statistics=False)
