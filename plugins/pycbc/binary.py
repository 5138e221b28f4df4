"""The ``KerrRingdownBinary`` approximant: the ringdown that a binary's masses and spins imply."""

from __future__ import annotations

from functools import partial
from typing import Any

from . import approximant


def _of_binary(function: Any) -> Any:
    made: Any = partial(function, of_binary=True)
    made.required = ["mass1", "mass2"]
    return made


td_waveform = _of_binary(approximant.td_waveform)
fd_waveform = _of_binary(approximant.fd_waveform)
fd_sequence = _of_binary(approximant.fd_sequence)
end_frequency = _of_binary(approximant.end_frequency)
