"""What a fit knows, and its file."""
