"""The command that repeats a fit, spelt so that a POSIX shell, cmd and PowerShell all take it."""

import re
import shlex
from collections.abc import Sequence
from typing import NamedTuple

from geoauto._formula.logic import QUOTED
from geoauto._formula.syntax import Formula
from geoauto._options.base import Options
from geoauto._options.inputs import Code
from geoauto._record.record import Record
from geoauto._study.opening import Structure

_DEFAULTS = ("mple", "auto")
_BARE = re.compile(r"[\w/=+:][\w./=+:-]*|--[\w-]+|-?[\d.]+", re.ASCII)
_ALIVE_IN_DOUBLE_QUOTES = re.compile(r'[$`"\\\n]|!(?![= ])|%.*%')

# What follows a flag: a list repeats it, True gives it alone, and None or False leaves it out.
_Flags = dict[str, str | float | bool | Sequence[str] | None]


class Command(NamedTuple):
    """`powershell` is given where no spelling suits every shell. It is not `complete` if it has a placeholder."""

    line: str
    powershell: str | None
    complete: bool


def command(record: Record) -> Command:
    """Objects that were only in memory get a placeholder."""
    flags = _model_flags(record) | _input_flags(record)
    for option, options in (("method", record.method), ("uncertainty", record.uncertainty)):
        if options:
            flags |= _option_flags(option, options)
    if flags.get("uncertainty") == "blocks" and not record.by_likelihood:
        del flags["uncertainty"]
    flags["seed"] = record.seed
    paths = [_with_slashes(path or "DATA") for path in record.call["data"]]
    words = ["geoauto", "fit", _typed(record.design.formula), *paths, *_spelled(flags), "--out", "results"]
    complete = {"DATA", "WEIGHTS.gal", "HELD"}.isdisjoint(words)
    if not any(map(_ALIVE_IN_DOUBLE_QUOTES.search, words)):
        return Command(" ".join(word if _BARE.fullmatch(word) else f'"{word}"' for word in words), None, complete)
    literal = [word if _BARE.fullmatch(word) else "'{}'".format(word.replace("'", "''")) for word in words]
    return Command(shlex.join(words), " ".join(literal), complete)


def _typed(formula: Formula) -> str:
    """With single quotes around text, and without the backticks that parsing puts back."""

    def plainer(match: re.Match[str]) -> str:
        quote, inside = match[0][0], match[0][1:-1]
        if quote == "`":
            return inside if re.fullmatch(r"[\w. ]*[^\W\d][\w. ]*", inside) and not inside.isidentifier() else match[0]
        return match[0] if "'" in inside else f"'{inside}'"

    return re.sub(QUOTED, plainer, formula.text)


def _with_slashes(path: str) -> str:
    """Windows takes either kind."""
    return path if "/" in path and not re.search(r"[A-Za-z]:", path) else path.replace("\\", "/")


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
        "neighbors": [_with_slashes(rule or "WEIGHTS.gal") for rule in record.call["neighbors"]],
        "dependence": _unless(rules.dependence, "single"),
        "directions": rules.directions and ",".join(rules.directions),
        "weights": rules.weights,
        "link_islands": rules.link_islands,
        "tolerance": rules.tolerance,
        "centering": _unless(spec.centering, Structure(transition=spec.transition).settled_centering),
        "transition": _unless(spec.transition, "both"),
        "edges": _unless(spec.edges, "free"),
        "missing": _unless(spec.missing, "drop"),
        "lags": spec.lags or None,
        "lag_dependence": _unless(spec.lag_dependence, "single"),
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
