"""What was found, in plain sentences, and the command that finds it again."""

import shlex
from collections.abc import Sequence

import numpy as np

from geoauto._formula.expression import Expression
from geoauto._options.base import Options
from geoauto._options.inputs import Code
from geoauto._record import estimates
from geoauto._record.record import Record
from geoauto._report.summary import number
from geoauto._runtime.errors import listing

_MOST_NAMED = 6
_DEFAULTS = ("mple", "auto")

# What follows a flag: a list repeats it, True gives it alone, and None or False leaves it out.
_Flags = dict[str, str | float | bool | Sequence[str] | None]


def findings(record: Record) -> list[str]:
    formula, account = record.design.formula, record.account
    assert formula.response is not None
    response = _bare(formula.response)
    sentences = [
        f"The response ({response}) is yes at {record.statistics['prevalence']:.1%} of "
        f"{account['used'] - account['unobserved']:,} sites."
    ]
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


def command(record: Record) -> tuple[str, bool]:
    """The command line, and whether it is complete: objects that were only in memory get a placeholder."""
    flags = _model_flags(record) | _input_flags(record)
    for option, options in (("method", record.method), ("uncertainty", record.uncertainty)):
        if options:
            flags |= _option_flags(option, options)
    if flags.get("uncertainty") == "blocks" and not record.by_likelihood:
        del flags["uncertainty"]
    flags["seed"] = record.seed
    paths = [path or "DATA" for path in record.call["data"]]
    words = ["geoauto", "fit", record.design.formula.text, *paths, *_spelled(flags)]
    complete = {"DATA", "WEIGHTS.gal", "HELD"}.isdisjoint(words)
    return shlex.join([*words, "--out", "results"]), complete


def _spelled(flags: _Flags) -> list[str]:
    words = []
    for name, value in flags.items():
        flag = f"--{name.replace('_', '-')}"
        if name == "xy" and isinstance(value, Sequence):
            words += [flag, *value]
        elif isinstance(value, list):
            for item in value:
                words += [flag, item]
        elif value is True:
            words.append(flag)
        elif value is not None and value is not False:
            words += [flag, str(value)]
    return words


def _model_flags(record: Record) -> _Flags:
    spec, rules = record.spec, record.spec.rules
    held = spec.held
    if isinstance(held, list):
        held = ",".join(map(str, held)) if all(isinstance(key, str) for key in held) else "HELD"
    return {
        "neighbors": [rule or "WEIGHTS.gal" for rule in record.call["neighbors"]],
        "dependence": _unless(rules.dependence, "single"),
        "directions": rules.directions and ",".join(rules.directions),
        "weights": rules.weights,
        "link_islands": rules.link_islands,
        "tolerance": rules.tolerance,
        "centering": _unless(spec.centering, "centered"),
        "edges": _unless(spec.edges, "free"),
        "missing": _unless(spec.missing, "drop"),
        "lags": spec.lags or None,
        "held": held,
    }


def _unless(value: str, default: str) -> str | None:
    return None if value == default else value


def _input_flags(record: Record) -> _Flags:
    inputs = record.call["inputs"]
    join = inputs.get("join")
    return {
        **inputs,
        "join": "=".join(join) if isinstance(join, list | tuple) else join,
        "nodata": [f"{name}={_codes(codes)}" for name, codes in inputs.get("nodata", {}).items()],
    }


def _codes(codes: Code | list[Code]) -> str:
    listed = codes if isinstance(codes, list) else [codes]
    return ",".join("none" if code is None else str(code) for code in listed)


def _option_flags(option: str, options: Options) -> _Flags:
    flags: _Flags = {} if options.name in _DEFAULTS else {option: options.name}
    for name, value in vars(options).items():
        if isinstance(value, Options):
            flags |= _option_flags(name, value)
        elif isinstance(value, dict):
            flags[name] = ",".join(f"{key}={item!r}" for key, item in value.items())
        elif value != getattr(type(options)(), name):
            flags[name] = ",".join(map(str, value)) if isinstance(value, tuple) else value
    return flags
