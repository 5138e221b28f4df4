"""Segments, their Toeplitz algebra, the detectors' response, and the problem that joins them."""
