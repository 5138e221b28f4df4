"""Fits of the mode sum to the multipoles of a simulation."""
