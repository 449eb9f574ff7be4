"""From a formula and columns to a response and a design matrix."""
