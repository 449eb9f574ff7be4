"""What was found, in plain sentences."""

from collections.abc import Sequence

import numpy as np

from geoauto._formula.expression import Expression
from geoauto._record import estimates
from geoauto._record.record import Record
from geoauto._report.summary import number
from geoauto._runtime.errors import listing

_MOST_NAMED = 6


def findings(record: Record) -> list[str]:
    formula, account = record.design.formula, record.account
    assert formula.response is not None
    response = _bare(formula.response)
    share, start = record.statistics["prevalence"], record.spec.start
    if start is None:
        observed = account["used"] - account["unobserved"]
        sentences = [f"The response ({response}) is yes at {share:.1%} of {observed:,} sites."]
    else:
        end, share = ("no", 1 - share) if start else ("yes", share)
        sentences = [f"The response ({response}) turned to {end} at {share:.1%} of {record.n_terms:,} sites at risk."]
    bounds = dict(zip(record.names, estimates.intervals(record, np.eye(len(record.names)), 0.05), strict=True))
    return [*sentences, _dependence(record, bounds), *_effects(record, bounds)]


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
        effects.append(f"more likely with {_joined([plain[name] for name in positive])}")
    if negative:
        effects.append(f"less likely with {_joined([plain[name] for name in negative])}")
    sentences = []
    if effects:
        sentences.append(f"Other things being equal, yes is {'; and '.join(effects)}.")
        if any("[T." in name for name in plain):
            baselines = [f"{_bare(design.formula.factors[at])} {levels[0]}" for at, levels in design.levels.items()]
            sentences.append(f"Classes are compared with {_joined(baselines)}.")
    if unclear:
        subjects = [plain[name].removeprefix("higher ") for name in unclear]
        sentences.append(f"The data show no clear effect of {_joined(subjects)}.")
    return sentences


def _dependence(record: Record, bounds: dict[str, np.ndarray]) -> str:
    if record.classes == ("eta",):
        return _single_dependence(record, bounds["eta"])
    groups = zip(("positive", "negative", "unclear"), _by_sign(record.classes, bounds), strict=True)
    parts = [f"{word} for {_joined(names)}" for word, names in groups if names]
    if not parts:
        return "This is a plain logistic regression: neighbours play no part."
    return f"Dependence is {'; '.join(parts)}."


def _single_dependence(record: Record, interval: np.ndarray) -> str:
    low, high = np.exp(np.clip(interval, -50, 50))
    if low > 1:
        verdict = "Neighbours tend to be alike"
    elif high < 1:
        verdict = "Neighbours tend to differ"
    else:
        verdict = "There is no clear sign that neighbours matter"
    rules = record.spec.rules
    weighted = rules.weights or rules.rules["eta"].kind in ("links", "kernel")
    unit = "a link of weight 1 to a site" if weighted else "each neighbour"
    odds_ratio = np.exp(min(record.params[-1], 50))
    return (
        f"{verdict}: {unit} that is yes rather than no multiplies a site's odds by "
        f"{number(odds_ratio, 3)} (95% interval {number(low, 3)} to {number(high, 3)})."
    )


def _plain_name(record: Record, name: str) -> str:
    """How to speak of a column; empty for one piece of a curve or an interaction, which means little alone."""
    design = record.design
    if len(design.columns[name]) != 1:
        return ""
    ((factor, which),) = design.columns[name]
    expression = design.formula.factors[factor]
    if factor in design.levels and which is not None:
        return f"{_bare(expression)} {design.levels[factor][which]}"
    shared = sum(bool(set(other.variables) & set(expression.variables)) for other in design.formula.factors) > 1
    return "" if which is not None or shared else f"higher {name}"


def _bare(expression: Expression) -> str:
    return expression.argument.label if expression.function in ("I", "C") else expression.label


def _joined(names: list[str]) -> str:
    if len(names) > _MOST_NAMED or len(names) == 1:
        return listing(names, _MOST_NAMED)
    return f"{', '.join(names[:-1])} and {names[-1]}"
