"""List the approximants in those of PyCBC's tables that have no entry point that serves."""

from __future__ import annotations

from functools import partial
from typing import Any

from .approximant import frequency_series, multipoles, template_duration, time_series


def injection_waveform(name: str, /, template: Any = None, **keywords: Any) -> Any:
    """Generate one row of an injection table, as PyCBC's own ringdowns are called."""
    from pycbc.waveform import get_td_waveform

    return get_td_waveform(template, **{**keywords, "approximant": name})


def register() -> None:
    """Offer injections that need no inspiral's keywords, multipoles, and templates' durations."""
    from pycbc.waveform import ringdown, waveform, waveform_modes

    for name, own in (("KerrRingdown", {}), ("KerrRingdownBinary", {"of_binary": True})):
        ringdown.ringdown_td_approximants[name] = partial(injection_waveform, name)
        waveform_modes._mode_waveform_td[name] = partial(multipoles, time_series, **own)
        waveform_modes._mode_waveform_fd[name] = partial(multipoles, frequency_series, **own)
        waveform._filter_time_lengths[name] = partial(template_duration, **own)
