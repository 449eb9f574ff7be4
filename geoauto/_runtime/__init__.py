"""Errors, notes, progress, limits, the runner and compiling: what every other package may use."""
