"""Priors, the search for peaks, and the sampler."""
