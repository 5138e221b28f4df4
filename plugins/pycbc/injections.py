"""List the approximant among PyCBC's ringdowns, so that injections need no binary masses."""

from __future__ import annotations

from typing import Any


def injection_waveform(template: Any = None, **keywords: Any) -> Any:
    """Generate one row of an injection table, as PyCBC's own ringdowns are called."""
    from pycbc.waveform import get_td_waveform

    return get_td_waveform(template, **{**keywords, "approximant": "KerrRingdown"})


def register() -> None:
    """Add `injection_waveform` to PyCBC's table of time-domain ringdowns."""
    from pycbc.waveform.ringdown import ringdown_td_approximants

    ringdown_td_approximants["KerrRingdown"] = injection_waveform
