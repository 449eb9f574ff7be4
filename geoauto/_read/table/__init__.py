"""Readers of tables and vector layers, and their joins."""
