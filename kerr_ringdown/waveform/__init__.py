"""Harmonics, and the sum over modes in time and in frequency."""
