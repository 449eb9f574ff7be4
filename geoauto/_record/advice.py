"""Cautions that depend on what the fit found."""

from functools import partial

import numpy as np

from geoauto._formula.sparse_matrix import summed
from geoauto._model.model import Model, SumOverTerms
from geoauto._record.collinearity import note_collinearity
from geoauto._record.record import Record
from geoauto._runtime import notes
from geoauto._runtime.errors import InferenceWarning

_FEW_SITES = 900
_MOST_OFFSET = 0.9  # from here on the intercept's intervals covered under 90% in studies/study_coverage.py


def advise(record: Record, terms: SumOverTerms) -> None:
    """Add the cautions of Hughes, Haran and Caragea (2011), and our own."""
    spec, statistics = record.spec, record.statistics
    note_collinearity(record.design, terms)
    if not spec.links_within_slices:
        return
    if record.n_terms < _FEW_SITES:
        notes.note(f"With fewer than {_FEW_SITES} sites, estimates can be biased and intervals rough.")
    if spec.centering != "centered":
        return
    if str(spec.rules) == "rook" and dict(zip(record.names, record.params, strict=True)).get("eta", 0) > 1:
        notes.note("With eta above 1, the centered model's coefficients are hard to estimate; compare a symmetric fit.")
    expected, observed = statistics["independent_mean"], statistics["prevalence"]
    rarer = min(observed, 1 - observed)
    if abs(expected - observed) > max(min(0.15, 0.6 * rarer), 5 * (rarer / record.n_terms) ** 0.5):
        notes.warn(
            InferenceWarning,
            f"The covariates alone give a mean probability of {expected:.1%}, but {observed:.1%} of the sites are 1. "
            "Dependence is so strong that the centered coefficients do not describe the large-scale structure; "
            "compare a symmetric fit.",
        )
    elif "Intercept" in record.names and record.method.name != "bayes" and _offset(record, terms) > _MOST_OFFSET:
        notes.warn(
            InferenceWarning,
            "Dependence is so strong that the data barely fix the centered intercept, and its interval may be too "
            "narrow under any error method. Symmetric centering keeps its coverage here.",
        )


def warn_of_degeneracy(record: Record) -> None:
    """Say at once if draws do not resemble the map, and what will be done about it."""
    if record.resemblance is None or record.resemblance.alike:
        return
    instead = f"will come from its baseline: {record.spec.baseline_meaning}" if record.baseline else "are unreliable"
    record.resemblance.warn(
        f"Its conditional map is still useful, but marginal maps, scenarios and forecasts {instead}.", record.n_terms
    )


def _offset(record: Record, terms: SumOverTerms) -> float:
    """The share of a rise in the intercept that the rise in the neighbours' centres takes back from a mean logit.

    At 1 the intercept has no net effect, and past that several intercepts fit about equally well.
    """
    slopes = partial(_slopes, record.theta, record.names.index("Intercept"))
    total, count = terms.sample.total(slopes, "Fit statistics")
    return float(1 - total / count) if count else 0.0


def _slopes(theta: np.ndarray, column: int, model: Model) -> tuple[float, int]:
    return summed(model.compact_gradients(theta)[1], model.terms * 1.0)[column], model.n_terms
