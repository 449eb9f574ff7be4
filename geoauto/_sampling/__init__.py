"""Draws from a Field, and its exact normalising constant on narrow graphs."""
