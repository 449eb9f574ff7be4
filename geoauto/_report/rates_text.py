"""A count model in words and tables."""
