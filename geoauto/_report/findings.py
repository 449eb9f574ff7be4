"""What was found, in plain sentences, and the command that finds it again."""

import shlex
from typing import Any

import numpy as np

from geoauto._formula.expression import Expression
from geoauto._options.base import Options
from geoauto._record import estimates
from geoauto._record.record import Record
from geoauto._report.summary import number
from geoauto._runtime.errors import listing

_MOST_NAMED = 6
_DEFAULTS = ("mple", "auto")


def findings(record: Record) -> list[str]:
    formula, account = record.design.formula, record.account
    assert formula.response is not None
    response = _bare(formula.response)
    sentences = [
        f"The response ({response}) is yes at {record.statistics['prevalence']:.1%} of "
        f"{account['used'] - account['unobserved']:,} sites."
    ]
    bounds = dict(zip(record.names, estimates.intervals(record, np.eye(len(record.names)), 0.05), strict=True))
    sentences += _dependence(record, bounds)
    plain = {name: _plain_name(record, name) for name in record.design.names if name != "Intercept"}
    higher, lower = (
        [plain[n] for n in plain if plain[n] and sign * bounds[n][side] > 0] for sign, side in ((1, 0), (-1, 1))
    )
    effects = [
        f"{word} with {_joined(names)}" for word, names in (("more likely", higher), ("less likely", lower)) if names
    ]
    if effects:
        sentences.append(f"Other things being equal, yes is {'; and '.join(effects)}.")
        baselines = [f"{_bare(formula.factors[n])} {levels[0]}" for n, levels in record.design.levels.items()]
        sentences += (
            [f"Classes are compared with {_joined(baselines)}."] if any("[T." in name for name in plain) else []
        )
    if unclear := [name for name in plain if bounds[name][0] <= 0 <= bounds[name][1] and plain[name]]:
        sentences.append(
            f"The data show no clear effect of {_joined([plain[n].removeprefix('higher ') for n in unclear])}."
        )
    return sentences


def _dependence(record: Record, bounds: dict[str, np.ndarray]) -> list[str]:
    if record.classes == ("eta",):
        low, high = np.exp(np.clip(bounds["eta"], -50, 50))
        verdict = (
            "Neighbours tend to be alike"
            if low > 1
            else "Neighbours tend to differ"
            if high < 1
            else "There is no clear sign that neighbours matter"
        )
        unit = (
            "a link of weight 1 to a site"
            if record.spec.rules.weights or record.spec.rules.rules["eta"].kind in ("links", "kernel")
            else "each neighbour"
        )
        return [
            f"{verdict}: {unit} that is yes rather than no multiplies a site's odds by "
            f"{number(np.exp(min(record.params[-1], 50)), 3)} (95% interval {number(low, 3)} to {number(high, 3)})."
        ]
    groups = {
        "positive": [name for name in record.classes if bounds[name][0] > 0],
        "negative": [name for name in record.classes if bounds[name][1] < 0],
        "unclear": [name for name in record.classes if bounds[name][0] <= 0 <= bounds[name][1]],
    }
    parts = [f"{word} for {_joined(names)}" for word, names in groups.items() if names]
    return [
        f"Dependence is {'; '.join(parts)}."
        if parts
        else "This is a plain logistic regression: neighbours play no part."
    ]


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


def command(record: Record) -> tuple[str, bool]:
    """The command line, and whether it is complete: objects that were only in memory get a placeholder."""
    spec, rules, call = record.spec, record.spec.rules, record.call
    flags: dict[str, Any] = {
        "neighbors": [rule or "WEIGHTS.gal" for rule in call["neighbors"]],
        "dependence": rules.dependence != "single" and rules.dependence,
        "directions": rules.directions and ",".join(rules.directions),
        "weights": rules.weights,
        "link_islands": rules.link_islands,
        "tolerance": rules.tolerance,
        "centering": spec.centering != "centered" and spec.centering,
        "edges": spec.edges != "free" and spec.edges,
        "missing": spec.missing != "drop" and spec.missing,
        "lags": spec.lags or None,
        "held": "HELD"
        if isinstance(spec.held, list) and not all(isinstance(key, str) for key in spec.held)
        else spec.held,
    }
    flags["held"] = ",".join(flags["held"]) if isinstance(flags["held"], list) else flags["held"]
    flags |= call["inputs"]
    flags["join"] = "=".join(flags["join"]) if isinstance(flags.get("join"), list | tuple) else flags.get("join")
    flags["nodata"] = [f"{name}={str(value).lower()}" for name, value in flags.get("nodata", {}).items()]
    for option, options in (("method", record.method), ("uncertainty", record.uncertainty)):
        flags |= _option_flags(option, options) if options else {}
    if flags.get("uncertainty") == "blocks" and not record.by_likelihood:
        del flags["uncertainty"]
    words = ["geoauto", "fit", record.design.formula.text, *(path or "DATA" for path in call["data"])]
    flags["seed"] = record.seed
    for name, value in flags.items():
        spelled = f"--{name.replace('_', '-')}"
        if name == "xy":
            words += [spelled, *value]
        elif isinstance(value, list):
            words += [word for item in value for word in (spelled, item)]
        elif value is not None and value is not False:
            words += [spelled] if value is True else [spelled, str(value)]
    return shlex.join([*words, "--out", "results"]), not {"DATA", "WEIGHTS.gal", "HELD"} & set(words)


def _option_flags(option: str, options: Options) -> dict[str, Any]:
    flags: dict[str, Any] = {} if options.name in _DEFAULTS else {option: options.name}
    for name, value in vars(options).items():
        if isinstance(value, Options):
            flags |= _option_flags(name, value)
        elif isinstance(value, dict):
            flags[name] = ",".join(f"{key}={item!r}" for key, item in value.items())
        elif value != getattr(type(options)(), name):
            flags[name] = ",".join(map(str, value)) if isinstance(value, tuple) else value
    return flags
