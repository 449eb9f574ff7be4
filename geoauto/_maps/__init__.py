"""Probability maps, simulations and scenarios from a fitted model."""
