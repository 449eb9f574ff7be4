"""Poisson counts over a Leroux field: from cases and populations to smoothed risks."""
