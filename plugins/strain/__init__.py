"""Read detector strain and noise spectra, and condition them for a time-domain likelihood.

Importing this package loads numpy alone; each function imports what it needs.
"""

from kerr_ringdown.likelihood.segment import Segment

from .conditioning import condition
from .network import detector_response
from .noise import autocovariance
from .sources import read_strain
from .spectra import read_psd

__all__ = [
    "Segment",
    "autocovariance",
    "condition",
    "detector_response",
    "read_psd",
    "read_strain",
]
