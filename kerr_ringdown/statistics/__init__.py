"""Significances, credible levels, populations, and the evidences of many trials."""
