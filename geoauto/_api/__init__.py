"""The public functions and result classes, a file for each."""
