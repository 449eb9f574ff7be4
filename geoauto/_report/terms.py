"""A model's terms in plain words. The exact names stay in the summary and the files."""

import ast
import re
from collections import Counter

from geoauto._formula.design import Part
from geoauto._formula.expression import DERIVING, Expression
from geoauto._record.record import Record
from geoauto._runtime.errors import counted, listing

_MOST_NAMED, _LONGEST_IN_TITLE = 6, 50
_LAGGED = re.compile(r"lag(\d+)_(self|neighbors)_?(.*)")
_RISING = ("log", "log10", "log2", "log1p", "sqrt", "scale", "center")
_DIRECTIONS = {
    "ew": "east and west", "ns": "north and south", "nwse": "north-west and south-east",
    "nesw": "north-east and south-west",
}  # fmt: skip
_CALLS = {
    "I": "{}", "C": "{}", "distance_to": "distance to {}", "previous": "previous {}", "log": "log of {}",
    "sqrt": "square root of {}", "scale": "standardised {}", "center": "centred {}",
}  # fmt: skip
_COMPARISONS: dict[type, str] = {
    ast.Eq: "is", ast.NotEq: "is not", ast.Gt: "is above", ast.GtE: "is at least", ast.Lt: "is below",
    ast.LtE: "is at most",
}  # fmt: skip


def labels(record: Record) -> dict[str, str]:
    """For each parameter. Two that would read alike keep their exact names."""
    plain = {name: _column(record, parts) for name, parts in record.design.columns.items()}
    plain |= {name: _dependence(name) for name in record.classes}
    if record.spec.counts_neighbours_twice:
        plain |= {name: f"{plain[name]} (extra)" for name in record.classes if _LAGGED.fullmatch(name)}
    uses = Counter(plain.values())
    return {name: label if uses[label] == 1 else name for name, label in plain.items()}


def in_curve(record: Record, name: str) -> bool:
    """Whether a column is one piece of a spline or polynomial, which means little alone."""
    parts = record.design.columns.get(name, [])
    return any(which is not None and factor not in record.design.levels for factor, which in parts)


def response(record: Record) -> str:
    """What holds at a site that is 1, to follow "where"."""
    expression = _unwrapped(_response(record))
    return words(expression) if is_condition(expression) else f"{words(expression)} is yes"


def is_condition(expression: Expression) -> bool:
    return isinstance(_unwrapped(expression).tree, ast.Compare | ast.BoolOp)


def reference_classes(record: Record) -> list[str]:
    design = record.design
    return [f"{words(design.formula.factors[at])} {level(levels[0])}" for at, levels in design.levels.items()]


def title(record: Record) -> str:
    """What is mapped, and against what."""
    spec, expression = record.spec, _unwrapped(_response(record))
    subject = words(expression)
    if spec.start is not None:
        subject = subject if expression.is_name else f"\u201c{subject}\u201d"
        subject += " is lost" if spec.start else " is gained"
    elif not is_condition(expression):
        subject += " occurs"
    covariates = [variable(name) for name in record.design.formula.covariates]
    if len(", ".join(covariates)) > _LONGEST_IN_TITLE:
        covariates = [counted(len(covariates), "covariate")]
    against = covariates + ["the neighbours"] * (spec.links_within_slices and not covariates)
    against += ["the past"] * bool(spec.lags)
    return f"Where {subject}, in relation to {joined(against)}" if against else f"Where {subject}"


def rising(expression: Expression) -> str:
    """In words, without the transforms that keep its order."""
    return rising(expression.argument) if expression.function in _RISING else words(expression)


def company(names: list[str]) -> str:
    """Dependence parameters as what a site is compared with, such as "itself 1 and 2 steps before"."""
    lags: dict[str, list[str]] = {}
    present = []
    for name in names:
        if lagged := _LAGGED.fullmatch(name):
            lags.setdefault("itself" if lagged[2] == "self" else f"its {_neighbours(lagged[3])}", []).append(lagged[1])
        else:
            present.append(f"its {_dependence(name)}")
    past = [f"{who} {joined(steps)} step{'s' * (steps != ['1'])} before" for who, steps in lags.items()]
    return joined(present + past)


def words(expression: Expression) -> str:
    tree, function = expression.tree, expression.function
    if isinstance(tree, ast.Compare) and len(tree.ops) == 1 and type(tree.ops[0]) in _COMPARISONS:
        left, right = words(Expression(tree.left)), words(Expression(tree.comparators[0]))
        return f"{left} {_COMPARISONS[type(tree.ops[0])]} {right}"
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Pow) and Expression(tree.right).label == "2":
        return f"{tree.left.id} squared" if isinstance(tree.left, ast.Name) else expression.label
    if not isinstance(tree, ast.Call):
        return expression.label
    inner = words(expression.argument)
    if function in ("distance_to", "nearby") and isinstance(expression.argument.tree, ast.Compare):
        inner = f"where {inner}"
    if function == "nearby" and len(tree.args) == 2:
        measure = "share" if inner.startswith("where ") else "mean"
        return f"{measure} {inner} within {Expression(tree.args[1]).label}"
    return _CALLS[function].format(inner) if function in _CALLS else expression.label


def variable(name: str) -> str:
    """A variable, which may be a call such as distance_to(roads)."""
    is_call = name.partition("(")[0] in DERIVING and name.endswith(")")
    return words(Expression.parse(name)) if is_call else name


def level(value: str | float) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def joined(names: list[str]) -> str:
    if len(names) > _MOST_NAMED or len(names) == 1:
        return listing(names, _MOST_NAMED)
    return f"{', '.join(names[:-1])} and {names[-1]}"


def _response(record: Record) -> Expression:
    assert record.design.formula.response is not None
    return record.design.formula.response


def _unwrapped(expression: Expression) -> Expression:
    return expression.argument if expression.function in ("I", "C") else expression


def _column(record: Record, parts: list[Part]) -> str:
    return " \u00d7 ".join(_part(record, part) for part in parts) or "intercept"


def _part(record: Record, part: Part) -> str:
    expression, levels = record.design.formula.factors[part.factor], record.design.levels.get(part.factor)
    if part.which is None:
        return words(expression)
    if levels is not None:
        return f"{words(expression)} {level(levels[part.which])}"
    return f"{words(expression.argument)}, curve part {part.which + 1}"


def _dependence(name: str) -> str:
    lagged = _LAGGED.fullmatch(name)
    if lagged is None:
        return _neighbours(re.sub(r"^eta_?", "", name))
    who = "same site" if lagged[2] == "self" else _neighbours(lagged[3])
    return f"{who} {counted(int(lagged[1]), 'step')} before"


def _neighbours(group: str) -> str:
    if group in _DIRECTIONS:
        return f"neighbours {_DIRECTIONS[group]}"
    if group.isdigit():
        return f"neighbours of order {group}"
    return f"neighbours ({group})" if group else "neighbours"
