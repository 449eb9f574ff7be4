"""One file per method, each from a Model to an Estimate."""
