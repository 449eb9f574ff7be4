"""Cautions that depend on what the fit found."""

from geoauto import _notes
from geoauto._errors import InferenceWarning
from geoauto._record import Record

_FEW_SITES = 900


def advise(record: Record) -> None:
    """Add the cautions of Hughes, Haran and Caragea (2011), and our own."""
    spec, statistics = record.spec, record.statistics
    if not record.classes:
        return
    if record.n_terms < _FEW_SITES:
        _notes.note(f"With fewer than {_FEW_SITES} sites, estimates can be biased and intervals rough.")
    if spec.centering != "centered":
        return
    if str(spec.rules) == "rook" and dict(zip(record.names, record.params, strict=True)).get("eta", 0) > 1:
        _notes.note(
            "With eta above 1, the centered model's coefficients are hard to estimate; compare a symmetric fit."
        )
    expected, observed = statistics["independent_mean"], statistics["prevalence"]
    rarer = min(observed, 1 - observed)
    if abs(expected - observed) > max(min(0.15, 0.6 * rarer), 5 * (rarer / record.n_terms) ** 0.5):
        _notes.warn(
            InferenceWarning,
            f"The covariates alone give a mean probability of {expected:.1%}, but {observed:.1%} of the sites are 1. "
            "Dependence is so strong that the centered coefficients do not describe the large-scale structure; "
            "compare a symmetric fit.",
        )
