"""The statements that a paper makes, as functions of a result."""

from kerr_ringdown.statistics.significance import Significance

from .amplitudes import Band, amplitude_level, amplitude_ratios, predicted_amplitude, significance
from .area import AreaLaw, area_law
from .levels import kerr_level, remnant_level
from .residuals import ResidualTest, residual_test
from .samples import pooled
from .theory import theory_test

__all__ = [
    "AreaLaw",
    "Band",
    "ResidualTest",
    "Significance",
    "amplitude_level",
    "amplitude_ratios",
    "area_law",
    "kerr_level",
    "pooled",
    "predicted_amplitude",
    "remnant_level",
    "residual_test",
    "significance",
    "theory_test",
]
