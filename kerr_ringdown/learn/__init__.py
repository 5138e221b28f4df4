"""Greedy learners of polynomial and rational formulas."""
