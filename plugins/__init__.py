"""The parts of kerr_ringdown that touch other packages."""
