"""Segments that the user has conditioned, in place of strain."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..strain import Segment
from .event_data import POSTERIOR_SETTINGS, at_geocentre
from .settings import CONDITIONING_SETTINGS, Settings
from .sources import SOURCE_SETTINGS


def given_segments(strain: Any) -> list[Segment]:
    """The segments in an argument that may be one, several or a mapping; none if it is strain."""
    is_mapping = isinstance(strain, Mapping)
    several = isinstance(strain, (list, tuple))
    items = list(strain.values() if is_mapping else strain if several else [strain])
    segments = [item for item in items if isinstance(item, Segment)]
    if segments and len(segments) < len(items):
        raise ValueError("strain: give a Segment for every detector, or for none")
    if segments and is_mapping and list(strain) != [each.detector for each in segments]:
        raise ValueError("strain: each Segment must be under the name of its own detector")
    return segments


def settings_for(
    segments: list[Segment], values: Mapping[str, Any], given: Mapping[str, Any]
) -> Settings:
    """The settings, with the segments' own rate and length. `given` are those not from a file."""
    size, times = max(len(each.times) for each in segments), segments[0].times
    rate = round((len(times) - 1) / (times[-1] - times[0]), 2)
    own = {"sample_rate": rate, "duration": size / rate}
    unused = (*SOURCE_SETTINGS, *POSTERIOR_SETTINGS, *CONDITIONING_SETTINGS)
    if asked := [name for name in unused if given.get(name) is not None]:
        raise ValueError(f"{asked[0]} applies to strain; Segments are conditioned already")
    return Settings.of(at_geocentre({k: v for k, v in values.items() if k not in unused}) | own)
