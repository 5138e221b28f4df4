"""Harmonics, and the sum over modes in time and in frequency."""

# A spin this far out of line is a tilt of π written with few digits.
IN_PLANE_ROUNDING = 2e-3
