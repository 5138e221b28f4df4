"""Posteriors of whole binaries, and what they tell an analysis of the ringdown."""

from .posterior import BinaryPosterior, read_posterior

__all__ = ["BinaryPosterior", "read_posterior"]
