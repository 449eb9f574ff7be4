"""Summaries, figures and HTML."""
