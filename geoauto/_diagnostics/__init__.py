"""Fit statistics, simulation checks and cross-validation."""
