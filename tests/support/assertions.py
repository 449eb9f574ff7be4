"""Comparisons of fits, and what a fit says."""

import numpy as np


def assert_same_fit(one, other, tolerance=1e-6):
    assert list(one.params.index) == list(other.params.index)
    assert one.n_terms == other.n_terms
    np.testing.assert_allclose(one.params / other.bse, other.params / other.bse, atol=tolerance, rtol=0)
    np.testing.assert_allclose(one.bse, other.bse, rtol=max(tolerance, 1e-5))


def said(fit):
    """All of a fit's warnings and notes, as one text."""
    return "\n".join(map(str, fit.warnings + fit.notes))
