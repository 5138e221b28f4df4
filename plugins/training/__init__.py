"""Leaver's method, and the run that learns the shipped fits from it."""
