"""The choice of a detector's strain among the series in one file."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from .detectors import check_detector, lal_name, named_detector

# Virgo calls its strain Hrec.
_STRAIN = re.compile(r"strain|hrec|hoft", re.IGNORECASE)
_STATUS = re.compile(r"mask|state|flag|quality|[_:-]dq", re.IGNORECASE)


def choose_channel(
    labels: Mapping[str, str], detector: str, channel: str | None, source: str
) -> str:
    """Return the key of the series that ``channel`` names, or else of the detector's one strain.

    ``labels`` maps where each series is stored to its channel name.
    """
    if channel is not None:
        names = (channel, channel.strip("/"), f"{detector}:{channel}")
        found = [key for key, label in labels.items() if key in names or label in names]
        if not found:
            raise ValueError(f"{source} has no channel {channel}; it has {_listed(labels)}")
    else:
        found = [key for key, label in labels.items() if not _STATUS.search(label)]
        if not found:
            raise ValueError(f"{source} has no strain channel; it has {_listed(labels)}")
    owners = {key: owner(key, labels[key]) for key in found}
    own = [key for key in found if owners[key] == lal_name(detector)]
    own = own or [key for key in found if owners[key] is None]
    if not own:
        check_detector(detector, owners[found[0]], source)
    own = [key for key in own if _STRAIN.search(labels[key])] or own
    if len(own) > 1:
        raise ValueError(f"{source} has several channels; name one of {_listed(own)}")
    return own[0]


def owner(key: str, label: str) -> str | None:
    """Return the detector that a series is named after, by its channel or where it is stored."""
    return next(filter(None, map(named_detector, [label, *key.split("/")])), None)


def _listed(names: Iterable[str]) -> str:
    ordered = sorted(names)
    more = f" and {len(ordered) - 8} more" if len(ordered) > 8 else ""
    return (", ".join(ordered[:8]) or "none") + more
