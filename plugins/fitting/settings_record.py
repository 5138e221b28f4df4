"""Settings as results and campaign folders store them."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from typing import Any

from .prior_record import priors_record
from .settings import Settings

_IN_VERSION_1 = (
    *("t0", "ra", "dec", "psi", "modes", "inclination", "mass_range", "spin_range"),
    *("amplitude_scale_max", "deviations", "delta_f_range", "delta_tau_range", "frequency_range"),
    *("damping_time_range", "sample_rate", "duration", "f_min", "fits", "samples"),
    *("max_evaluations", "seed"),
)
# Each later setting, with the value that the releases without it used.
_ADDED: dict[str, Any] = {
    "first_sample": "nearest",
    "amplitude_prior": "gaussian",
    "priors": {},
    "order": "frequency",
}


def write_settings(settings: Settings) -> dict[str, Any]:
    """The settings as JSON values."""
    stored = {name: getattr(settings, name) for name in (*_IN_VERSION_1, *_ADDED)}
    return json.loads(json.dumps(stored | {"priors": priors_record(settings.priors)}))


def upgraded(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Stored settings of any release, with those that it lacked."""
    return dict(stored) | {name: value for name, value in _ADDED.items() if name not in stored}


def check_version(path: str | os.PathLike[str], version: Any, newest: int) -> None:
    """Refuse a file of a format that this release does not know."""
    if str(version) not in map(str, range(1, newest + 1)):
        raise ValueError(
            f"{path} has the format version {version}, and this release reads up to {newest}"
        )
