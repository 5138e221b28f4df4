"""Quasi-normal modes: labels, frequencies and mixing coefficients."""
