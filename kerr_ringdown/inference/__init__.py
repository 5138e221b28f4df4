"""Inner products, marginalised amplitudes, and fits to multipoles."""
