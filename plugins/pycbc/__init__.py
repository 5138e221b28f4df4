"""The ``KerrRingdown`` and ``KerrRingdownBinary`` approximants, found through entry points."""

from .approximant import end_frequency, fd_sequence, fd_waveform, td_waveform
from .registration import register

__all__ = ["end_frequency", "fd_sequence", "fd_waveform", "td_waveform"]

# This must stay last: it imports pycbc.waveform, which loads the names above from this module.
register()
