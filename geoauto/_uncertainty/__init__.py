"""Errors around any pseudolikelihood estimator."""
