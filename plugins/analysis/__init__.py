"""From strain files to a ringdown's posterior and evidence."""

from .single import analyze

__all__ = ["analyze"]
