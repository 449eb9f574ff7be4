"""One factor of a formula: a syntax tree that we check and walk ourselves. Nothing is handed to eval."""

import ast
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from geoauto._formula import logic
from geoauto._formula.transforms import TRANSFORMS, States
from geoauto._runtime.errors import GeoautoError, listing

Column = np.ndarray | pd.Categorical  # float64 with NaN for missing, or text
Columns = Mapping[str, Column]
Level = str | float  # one class of a variable, as JSON holds it
Operand: TypeAlias = "Column | np.float64 | str | list[Operand]"  # the value of any node of a tree

_FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    name: getattr(np, name)
    for name in ("log", "log10", "log2", "log1p", "exp", "sqrt", "abs", "sin", "cos", "tan", "tanh", "arcsin")
} | {name: getattr(np, name) for name in ("radians", "floor", "ceil", "minimum", "maximum", "clip", "where")}
_ARGUMENTS = {"minimum": 2, "maximum": 2, "clip": 3, "where": 3}
_OPERATORS: dict[type, Callable[..., np.ndarray]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod, ast.Pow: operator.pow,
    ast.USub: operator.neg, ast.UAdd: operator.pos, ast.Not: np.logical_not, ast.Invert: np.logical_not,
    ast.BitAnd: np.logical_and, ast.And: np.logical_and, ast.BitOr: np.logical_or, ast.Or: np.logical_or,
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge,
    ast.In: lambda a, b: pd.Series(a).isin(b).to_numpy(), ast.NotIn: lambda a, b: ~pd.Series(a).isin(b).to_numpy(),
}  # fmt: skip
_DEEPEST = 150
# These look beyond the site itself, so they are computed beforehand, and a formula reads each as a variable.
DERIVING = ("distance_to", "nearby", "previous")


@dataclass(frozen=True, eq=False)
class Expression:
    """Names in the tree are the data's own, however awkward."""

    tree: ast.expr

    @classmethod
    def parse(cls, text: str) -> "Expression":
        quoted: list[str] = []

        def hide(match: re.Match[str]) -> str:
            if match[1] is None:
                return match[0]
            quoted.append(match[1])
            return f" _quoted_{len(quoted) - 1}_ "

        code = re.sub(r"`([^`]*)`|\"[^\"]*\"|'[^']*'", hide, text).strip()
        code = code[1:-1] if code.startswith("{") and code.endswith("}") else code
        if re.fullmatch(r"\w+(\.\w+)+", code) and not code[0].isdigit():
            return cls(ast.Name(code))
        try:
            tree = logic.read(code)
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise GeoautoError(f"Cannot read {text!r} in the formula. Put an unusual name in backticks.") from error
        hidden = {f"_quoted_{number}_": name for number, name in enumerate(quoted)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = hidden.get(node.id, node.id)
        _check(tree, text, 0)
        for call in cls(tree).deriving():
            _check_argument(call)
        return cls(tree)

    @property
    def is_name(self) -> bool:
        return isinstance(self.tree, ast.Name)

    @property
    def source(self) -> str:
        """The expression as it can be typed."""
        names = {id(node): node.id for node in _values(self.tree, deep=True) if isinstance(node, ast.Name)}

        class Quoting(ast.NodeTransformer):
            def generic_visit(self, node: ast.AST) -> ast.AST:
                if id(node) in names and not names[id(node)].isidentifier():
                    return ast.Name(f"`{names[id(node)]}`")
                return super().generic_visit(
                    type(node)(**{k: list(v) if type(v) is list else v for k, v in ast.iter_fields(node)})
                )

        return ast.unparse(Quoting().visit(self.tree))

    @property
    def label(self) -> str:
        """The name that formulaic gives it."""
        return self.tree.id if isinstance(self.tree, ast.Name) else self.source

    @property
    def variables(self) -> list[str]:
        """The columns that it is computed from. A call such as previous(x) is one, named by its text."""
        return list(dict.fromkeys(name for name in map(_variable, _values(self.tree)) if name is not None))

    @property
    def sources(self) -> list[str]:
        """The names in it that the data must have."""
        return list(dict.fromkeys(node.id for node in _values(self.tree, deep=True) if isinstance(node, ast.Name)))

    @property
    def class_variables(self) -> list[str]:
        """Variables given straight to C(), or tested for equality."""
        operands = []
        for node in _values(self.tree, deep=True):
            if isinstance(node, ast.Call) and _callee(node) == "C":
                operands.append(node.args[0])
            elif isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq | ast.In | ast.NotIn):
                operands.append(node.left)
        return [name for operand in operands for name in Expression(operand).aliases]

    @property
    def aliases(self) -> list[str]:
        """The variables whose values it takes unchanged: previous(cover) holds the classes of cover."""
        if self.function == "previous":
            return [self.source, *self.argument.aliases]
        return [self.label] if self.is_name else []

    @property
    def divisors(self) -> list["Expression"]:
        """What it divides by, where that can be known before anything is learnt. Inside where(), the user decides."""
        guarded = {id(node) for call in _values(self.tree) if _is_call(call, "where") for node in _values(call)}
        divisions = [node for node in _values(self.tree) if isinstance(node, ast.BinOp) and id(node) not in guarded]
        divisors = [Expression(node.right) for node in divisions if isinstance(node.op, ast.Div | ast.FloorDiv)]
        return [divisor for divisor in divisors if divisor.variables and not divisor.stateful()]

    @property
    def function(self) -> str | None:
        """The name of the outermost call."""
        return _callee(self.tree) if isinstance(self.tree, ast.Call) else None

    @property
    def argument(self) -> "Expression":
        assert isinstance(self.tree, ast.Call)
        return Expression(self.tree.args[0])

    def settings(self) -> tuple[list[Any], dict[str, Any]]:
        """The literal arguments of a call, after the first."""
        assert isinstance(self.tree, ast.Call)
        return [_literal(node) for node in self.tree.args[1:]], {
            str(k.arg): _literal(k.value) for k in self.tree.keywords
        }

    def stateful(self) -> list["Expression"]:
        """The calls that learn from the data, inner ones first."""
        return [part for part in map(Expression, _values(self.tree)) if part.function in TRANSFORMS]

    def deriving(self) -> list["Expression"]:
        """The calls that look beyond the site, inner ones first."""
        return [part for part in map(Expression, _values(self.tree, deep=True)) if part.function in DERIVING]

    def evaluate(self, columns: Columns, states: States, size: int) -> Column:
        """Numbers as [site] or [site, column], or a pandas.Categorical."""
        try:
            with np.errstate(all="ignore"):
                values = _evaluate(self.tree, columns, states)
            if isinstance(values, pd.Categorical):
                return values
            values = np.broadcast_to(values, (size, *np.shape(values)[1:]))
            return pd.Categorical(values) if values.dtype.kind in "UO" else values.astype(np.float64, copy=False)
        except (TypeError, ValueError, OverflowError) as error:
            if isinstance(error, GeoautoError):
                raise
            text = [name for name in self.variables if isinstance(columns[name], pd.Categorical)]
            cause = f"{listing(text)} holds text, not numbers" if text else "its parts do not fit together"
            raise GeoautoError(f"Cannot compute {self.label}: {cause}. Check the formula against the data.") from error


def _callee(call: ast.Call) -> str:
    return ast.unparse(call.func).removeprefix("np.").removeprefix("numpy.")


def _is_call(node: ast.expr, name: str) -> bool:
    return isinstance(node, ast.Call) and _callee(node) == name


def _derives(node: ast.expr) -> bool:
    return isinstance(node, ast.Call) and _callee(node) in DERIVING


def _variable(node: ast.expr) -> str | None:
    return Expression(node).label if isinstance(node, ast.Name) or _derives(node) else None


def _operands(node: ast.expr, deep: bool = False) -> list[ast.expr]:
    if isinstance(node, ast.Call):
        if _derives(node):
            return node.args[:1] if deep else []
        return node.args[:1] if _callee(node) in (*TRANSFORMS, "C") else node.args
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]


def _values(node: ast.expr, deep: bool = False) -> Iterator[ast.expr]:
    """The nodes that stand for data, children first. Only a `deep` walk enters the calls that derive a variable."""
    for child in _operands(node, deep):
        yield from _values(child, deep)
    yield node


def _literal(node: ast.expr) -> Any:
    if isinstance(node, ast.Call) and _callee(node) in ("Treatment", "contr.treatment"):
        bases = [*node.args, *(option.value for option in node.keywords)]
        return {"base": ast.literal_eval(bases[0]) if bases else None}
    return ast.literal_eval(node)


def _check(node: ast.expr, text: str, depth: int) -> None:
    if depth > _DEEPEST:
        raise GeoautoError(f"One term of the formula chains more than the limit of {_DEEPEST} operations.")
    match node:
        case ast.BinOp(op=ast.BitXor()):
            raise GeoautoError(f"In {text}, ^ is not a power. Write it as in I(x**2).")
        case ast.BinOp(op=op) | ast.UnaryOp(op=op) | ast.BoolOp(op=op) if type(op) in _OPERATORS:
            pass
        case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
            for test, right in zip(ops, node.comparators, strict=True):
                if isinstance(test, ast.In | ast.NotIn) and isinstance(right, ast.List | ast.Tuple):
                    right.elts = [_constant(item, text) for item in right.elts]
        case ast.Name() | ast.Constant(value=int() | float() | str()):
            pass
        case ast.List(elts=items) | ast.Tuple(elts=items) if all(isinstance(item, ast.Constant) for item in items):
            pass
        case ast.Call(func=ast.Name() | ast.Attribute(value=ast.Name())):
            _check_call(node, text, depth)
        case _:
            raise GeoautoError(f"{text} is not allowed in a formula. Use arithmetic, comparisons and {_known()}.")
    for child in _operands(node, deep=True):
        _check(child, text, depth + 1)


def _constant(node: ast.expr, text: str) -> ast.expr:
    try:
        return ast.Constant(ast.literal_eval(node))
    except (ValueError, TypeError, RecursionError) as error:
        raise GeoautoError(f"The list in {text} may hold only numbers and quoted text.") from error


def _check_call(call: ast.Call, text: str, depth: int) -> None:
    name = _callee(call)
    if name in (*_FUNCTIONS, "I"):
        if len(call.args) != _ARGUMENTS.get(name, 1) or call.keywords:
            raise GeoautoError(f"In {text}, {name} takes {_ARGUMENTS.get(name, 1)} unnamed argument(s).")
    elif name in (*TRANSFORMS, "C"):
        if name == "C" and depth:
            raise GeoautoError(f"In {text}, C() must be the outermost call of its term.")
        try:
            call.args[0], Expression(call).settings()
        except (IndexError, ValueError, TypeError, RecursionError) as error:
            raise GeoautoError(
                f"In {text}, {name} takes a variable and then plain numbers or lists. "
                "For another baseline class write C(x, Treatment(2))."
            ) from error
    elif name in DERIVING:
        _check_deriving(call, name, text)
    else:
        raise GeoautoError(f"The function {name} is not allowed in a formula. Use {_known()}.")


def _check_deriving(call: ast.Call, name: str, text: str) -> None:
    rest = [*call.args[1:], *(option.value for option in call.keywords)]
    if name == "nearby":
        radius = rest[0].value if len(rest) == 1 and isinstance(rest[0], ast.Constant) else None
        is_positive = isinstance(radius, int | float) and 0 < radius < 1e300
        if not call.args or not is_positive or any(option.arg != "radius" for option in call.keywords):
            raise GeoautoError(
                f"In {text}, nearby takes a condition and a radius in metres above 0, as in nearby(cover == 2, 500)."
            )
    elif not call.args or rest:
        raise GeoautoError(f"In {text}, {name} takes 1 unnamed argument.")


def _check_argument(call: Expression) -> None:
    if not call.argument.sources:
        raise GeoautoError(f"{call.label} names no variable. Write a name without quotes, or in backticks.")
    if learnt := call.argument.stateful():
        raise GeoautoError(
            f"{learnt[0].label} is learnt from the data, and cannot stand inside {call.function}(). "
            "Write a number in its place, or move it outside."
        )


def _known() -> str:
    return ", ".join(["I", "C", *DERIVING, *TRANSFORMS, *_FUNCTIONS])


def _number(value: Operand) -> np.ndarray:
    """Truth values as 0 and 1; text is refused, since it could be repeated without bound."""
    if isinstance(value, str | list | pd.Categorical):
        raise TypeError
    return np.asarray(value, np.float64)


def _defined(result: np.ndarray, *operands: Operand) -> np.ndarray:
    """A comparison with NaN, as from log(-1), must not pass for a 0."""
    undefined = [
        np.isnan(value)
        for value in operands
        if isinstance(value, np.ndarray | np.float64) and value.dtype == np.float64
    ]
    return np.where(reduce(np.logical_or, undefined), np.nan, result) if any(map(np.any, undefined)) else result


def _evaluate(node: ast.expr, columns: Columns, states: States) -> Any:
    values = [_evaluate(child, columns, states) for child in _operands(node)]
    match node:
        case ast.Name(id=name):
            return columns[name]
        case ast.Constant(value=str(text)):
            return text
        case ast.Constant(value=int(number) | float(number)):
            return np.float64(number)
        case ast.Compare(ops=ops):
            tests = [_compare(op, left, right) for op, left, right in zip(ops, values, values[1:], strict=False)]
            return _defined(reduce(np.logical_and, tests), *values)
        case ast.UnaryOp(op=op):
            return _defined(_OPERATORS[type(op)](_number(values[0])), *values)
        case ast.BinOp(op=op) | ast.BoolOp(op=op):
            return _defined(reduce(_OPERATORS[type(op)], map(_number, values)), *values)
        case ast.Call() if _derives(node):
            return columns[Expression(node).source]
        case ast.Call() if _callee(node) in TRANSFORMS:
            return TRANSFORMS[_callee(node)].apply(_number(values[0]), states[Expression(node).source])
        case ast.Call() if _callee(node) in _FUNCTIONS:
            return _defined(_FUNCTIONS[_callee(node)](*map(_number, values)), values[0])
        case ast.Call():
            return values[0]
    return values


def _compare(op: ast.cmpop, left: Operand, right: Operand) -> np.ndarray:
    sides = [left, *(right if isinstance(right, list) else [right])]
    if len({isinstance(side, str | pd.Categorical) for side in sides}) > 1:
        raise TypeError  # text against a number would be unequal everywhere, without a word
    return _OPERATORS[type(op)](left, right)
