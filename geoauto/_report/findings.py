"""What was found, in plain sentences."""

from collections.abc import Sequence

import numpy as np

from geoauto._record import estimates
from geoauto._record.record import Record
from geoauto._report import terms
from geoauto._report.summary import number


def findings(record: Record) -> list[str]:
    account, share, start = record.account, record.statistics["prevalence"], record.spec.start
    if start is None:
        observed = account["used"] - account["unobserved"]
        sentences = [f"At {share:.1%} of {observed:,} sites, {terms.response(record)}."]
    else:
        end, share = ("no", 1 - share) if start else ("yes", share)
        sentences = [f"Of {record.n_terms:,} sites at risk, {share:.1%} turned to {end}."]
    bounds = _bounds(record)
    return [*sentences, *_effects(record, bounds), _dependence(record, bounds)]


def _by_sign(names: Sequence[str], bounds: dict[str, np.ndarray]) -> tuple[list[str], list[str], list[str]]:
    """The names whose intervals lie above zero, below it, and across it."""
    positive = [name for name in names if bounds[name][0] > 0]
    negative = [name for name in names if bounds[name][1] < 0]
    unclear = [name for name in names if bounds[name][0] <= 0 <= bounds[name][1]]
    return positive, negative, unclear


def _effects(record: Record, bounds: dict[str, np.ndarray]) -> list[str]:
    design = record.design
    plain = {name: _plain_name(record, name) for name in design.names if name != "Intercept"}
    positive, negative, unclear = _by_sign([name for name in plain if plain[name]], bounds)
    effects = []
    if positive:
        effects.append(f"more likely with {terms.joined([plain[name] for name in positive])}")
    if negative:
        effects.append(f"less likely with {terms.joined([plain[name] for name in negative])}")
    sentences = []
    if effects:
        sentences.append(f"Other things being equal, yes is {'; and '.join(effects)}.")
        if any("[T." in name for name in plain):
            sentences.append(f"Classes are compared with {terms.joined(terms.reference_classes(record))}.")
    if unclear:
        subjects = [plain[name].removeprefix("higher ") for name in unclear]
        sentences.append(f"The data show no clear effect of {terms.joined(subjects)}.")
        if across := _clear_in_baseline(record, unclear):
            subjects = [plain[name].removeprefix("higher ") for name in across]
            sentences.append(f"With the neighbours left out, the effect of {terms.joined(subjects)} is clear.")
    curved = [design.formula.factors[design.columns[name][0].factor] for name in plain if _is_curve(record, name)]
    if variables := list(dict.fromkeys(terms.words(factor.argument) for factor in curved)):
        sentences.append(f"The response to {terms.joined(variables)} is fitted as a curve.")
    return sentences


def _is_curve(record: Record, name: str) -> bool:
    return len(record.design.columns[name]) == 1 and terms.in_curve(record, name)


def _clear_in_baseline(record: Record, names: list[str]) -> list[str]:
    """Said only where the baseline makes the maps, which would else seem to contradict the words."""
    baseline = record.baseline
    if not record.degenerate or baseline is None or not baseline.converged:
        return []
    positive, negative, _ = _by_sign(names, _bounds(baseline))
    return positive + negative


def _bounds(record: Record) -> dict[str, np.ndarray]:
    return dict(zip(record.names, estimates.intervals(record, np.eye(len(record.names)), 0.05), strict=True))


def _dependence(record: Record, bounds: dict[str, np.ndarray]) -> str:
    if record.classes == ("eta",):
        return _single_dependence(record, bounds["eta"])
    if not record.classes:
        return "This is a plain logistic regression: neighbours play no part."
    if record.spec.counts_neighbours_twice:
        return _one_way_dependence(record, bounds)
    return _likenesses(record.classes, bounds)


def _likenesses(classes: Sequence[str], bounds: dict[str, np.ndarray]) -> str:
    verdicts = ("A site tends to be like", "A site tends to differ from", "There is no clear link with")
    groups = zip(verdicts, _by_sign(classes, bounds), strict=True)
    return " ".join(f"{verdict} {terms.company(names)}." for verdict, names in groups if names)


def _one_way_dependence(record: Record, bounds: dict[str, np.ndarray]) -> str:
    """A lag's coefficient is often below zero, though a neighbour that changed earlier makes change likelier."""
    if record.classes != ("eta", "lag1_neighbors") or _is_weighted(record):
        within = _likenesses([name for name in record.classes if name.startswith("eta")], bounds)
        return f"{within} For a neighbour that changed earlier, add the extra effects of the past to that."
    contrasts = np.zeros((2, len(record.names)))
    contrasts[:, -2:] = [[1, 0], [1, 1]]
    log_odds = np.column_stack([contrasts @ record.params, estimates.intervals(record, contrasts, 0.05)])
    together, earlier = (_multiplier(*row) for row in log_odds)
    return (
        f"A neighbour that changes in the same step multiplies a site's odds of change by {together}, "
        f"and one that changed earlier by {earlier}."
    )


def _multiplier(*log_odds: float) -> str:
    """From an estimate and its bounds."""
    ratio, low, high = (number(value, 3) for value in np.exp(np.clip(log_odds, -50, 50)))
    return f"{ratio} (95% interval {low} to {high})"


def _single_dependence(record: Record, interval: np.ndarray) -> str:
    low, high = interval
    if low > 0:
        verdict = "Neighbours tend to be alike"
    elif high < 0:
        verdict = "Neighbours tend to differ"
    else:
        verdict = "There is no clear sign that neighbours matter"
    unit = "a link of weight 1 to a site" if _is_weighted(record) else "each neighbour"
    odds = _multiplier(record.params[-1], low, high)
    return f"{verdict}: {unit} that is yes rather than no multiplies a site's odds by {odds}."


def _is_weighted(record: Record) -> bool:
    rules = record.spec.rules
    return bool(rules.weights) or rules.rules["eta"].kind in ("links", "kernel")


def _plain_name(record: Record, name: str) -> str:
    """How to speak of a column; empty for one piece of a curve or an interaction, which means little alone."""
    design = record.design
    if len(design.columns[name]) != 1:
        return ""
    ((factor, which),) = design.columns[name]
    expression = design.formula.factors[factor]
    if factor in design.levels and which is not None:
        return f"{terms.words(expression)} {terms.level(design.levels[factor][which])}"
    shared = sum(bool(set(other.variables) & set(expression.variables)) for other in design.formula.factors) > 1
    if which is not None or shared:
        return ""
    return (
        f"sites where {terms.words(expression)}"
        if terms.is_condition(expression)
        else f"higher {terms.rising(expression)}"
    )
