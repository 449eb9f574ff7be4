"""Split a formula into its response, its factors and the skeleton that combines them.

formulaic runs any Python it is given, so it only ever sees the skeleton, in which each factor is f0, f1, ...
"""

import ast
import keyword
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

from geoauto._formula.derived import Derived, derived_in, require_one_step_back
from geoauto._formula.expression import Expression
from geoauto._formula.logic import QUOTED
from geoauto._runtime import limits
from geoauto._runtime.errors import GeoautoError

_TOKEN = re.compile(rf"\s*({QUOTED}|[^\W\d][\w.]*|\d+\.?\d*|\*\*|\S)")
_CLOSER = {"(": ")", "{": "}", "[": "]"}


@dataclass(frozen=True, eq=False)
class Formula:
    """`text` has every awkward name in backticks, so it parses again without the data."""

    text: str
    response: Expression | None
    factors: tuple[Expression, ...]
    skeleton: str

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.factors for name in factor.variables))

    @property
    def sources(self) -> list[str]:
        """The data's own names that the covariates are made from. Those of vector layers are among them."""
        return list(dict.fromkeys(name for factor in self.factors for name in factor.sources))

    @cached_property
    def derived(self) -> list[Derived]:
        """The calls of distance_to, nearby and previous, inner ones first."""
        return derived_in(self.factors, self.outcomes)

    @property
    def follows(self) -> bool:
        """Whether any covariate reads the response."""
        return any(derived.follows for derived in self.derived)

    @property
    def outcomes(self) -> list[str]:
        return self.response.variables if self.response else []

    @property
    def categories(self) -> list[str]:
        """Variables that are used as classes, or compared with a class."""
        expressions = [*self.factors, *([self.response] if self.response else [])]
        return [name for expression in expressions for name in expression.class_variables]


def parse(text: str, names: Collection[str] = ()) -> Formula:
    """Check a formula against the allow-list. `names` are the data's, which may need quoting."""
    if not isinstance(text, str):
        raise GeoautoError(f'The formula must be text such as "nest ~ elevation", not a {type(text).__name__}.')
    if len(text) > limits.FORMULA_CHARACTERS:
        raise GeoautoError(f"The formula has {len(text):,} characters; the limit is {limits.FORMULA_CHARACTERS:,}.")
    text = _quote_awkward(text.strip(), names)
    tokens = list(_TOKEN.finditer(text))
    _check_brackets([token[1] for token in tokens])
    depths = _depths([token[1] for token in tokens])
    tildes = [token for token, depth in zip(tokens, depths, strict=True) if token[1] == "~" and depth == 0]
    if len(tildes) != 1:
        raise GeoautoError(f'The formula {text!r} needs one ~ between response and covariates, as in "nest ~ slope".')
    left, right = text[: tildes[0].start(1)].strip(), text[tildes[0].end() :]
    factors, skeleton = _skeleton(right)
    _check_skeleton(skeleton, factors, right.strip())
    formula = Formula(text, Expression.parse(left) if left else None, factors, skeleton)
    shared = set(formula.outcomes) & set(formula.covariates)
    if shared and formula.response and formula.response.is_name:
        raise GeoautoError(f"{min(shared)} is both the response and a covariate. Take it off the right-hand side.")
    if formula.response and (calls := formula.response.deriving()):
        raise GeoautoError(f"{calls[0].label} cannot be part of the response. Use it to the right of the ~.")
    for derived in formula.derived:
        require_one_step_back(derived, formula.outcomes)
    return formula


def _quote_awkward(text: str, names: Collection[str]) -> str:
    known = set(names)
    awkward = [
        name
        for name in known
        if (not name.isidentifier() or keyword.iskeyword(name))
        and name in text
        and re.search(r"[^\W\d]", name)
        and "`" not in name
        # With columns a, b and a-b, the formula a-b keeps its usual meaning.
        and not (re.search(r"[-+*:/]", name) and set(map(str.strip, re.split(r"[-+*:/]", name))) <= known)
    ]
    if not awkward:
        return text
    options = "|".join(re.escape(name) for name in sorted(awkward, key=len, reverse=True))
    return re.sub(rf"(?<![\w.])({options})(?![\w.])|{QUOTED}", lambda m: f"`{m[1]}`" if m[1] else m[0], text)


def _depths(words: list[str]) -> list[int]:
    depths, depth = [], 0
    for word in words:
        depth += (word in _CLOSER) - (word in _CLOSER.values())
        depths.append(depth)
    return depths


def _check_brackets(words: list[str]) -> None:
    expected: list[str] = []
    for word in words:
        if word in _CLOSER:
            expected.append(_CLOSER[word])
        elif word in _CLOSER.values() and (not expected or expected.pop() != word):
            raise GeoautoError(f"The formula has a {word} that closes nothing. Check its brackets.")
        if len(expected) > limits.FORMULA_NESTING:
            raise GeoautoError(f"The formula nests brackets deeper than the limit of {limits.FORMULA_NESTING}.")
    if expected:
        raise GeoautoError(f"The formula lacks a closing {expected[-1]}. Check its brackets.")


def _skeleton(text: str) -> tuple[tuple[Expression, ...], str]:
    tokens = list(_TOKEN.finditer(text))
    words = [token[1] for token in tokens]
    depths, factors, pieces, at = _depths(words), dict[str, Expression](), [], 0
    while at < len(words):
        word, end = words[at], at
        is_name = word[0] == "`" or re.match(r"[^\W\d]", word) is not None
        if word == "{" or (is_name and words[at + 1 : at + 2] == ["("]):
            opening = at + (word != "{")
            end = depths.index(depths[opening] - 1, opening)
        if is_name or word == "{":
            factor = Expression.parse(text[tokens[at].start(1) : tokens[end].end()])
            pieces.append(f"f{list(factors | {factor.label: factor}).index(factor.label)}")
            factors.setdefault(factor.label, factor)
        elif word in ("+", "-", "*", ":", "/", "(", ")", "**", "^") or word.isdecimal():
            pieces.append("**" if word == "^" else word)
        else:
            raise GeoautoError(
                f"The formula cannot use {word} between terms. Put arithmetic and comparisons inside I(), "
                "and an unusual name in backticks."
            )
        at = end + 1
    return tuple(factors.values()), " ".join(pieces)


def _check_skeleton(skeleton: str, factors: tuple[Expression, ...], text: str) -> None:
    """Bound the number of terms before formulaic expands them."""

    def terms(node: ast.AST) -> float:
        added = 0.0
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):  # a long sum is deep, not nested
            added, node = added + terms(node.right), node.left
        match node:
            case ast.Name() | ast.Constant(value=0 | 1):
                return added + 1
            case ast.UnaryOp(operand=operand):
                return added + terms(operand)
            case ast.BinOp(left=ast.Name(id=name), op=ast.Pow(), right=right):
                label, typed = factors[int(name[1:])].source, getattr(right, "value", 2)
                raise GeoautoError(f"Outside I(), a power of {label} just means {label}. Write I({label}**{typed}).")
            case ast.BinOp(left=left, op=ast.Pow(), right=ast.Constant(value=int(power))) if 0 < power < 10:
                return added + terms(left) ** power / power
            case ast.BinOp(left=left, op=ast.Mult() | ast.MatMult() | ast.Div() as op, right=right):
                a, b = terms(left), terms(right)
                return added + (a * b if isinstance(op, ast.MatMult) else a + b + a * b * isinstance(op, ast.Mult))
        raise SyntaxError

    try:
        count = terms(ast.parse(skeleton.replace(":", "@"), mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError, OverflowError, ValueError) as error:
        if isinstance(error, GeoautoError):
            raise
        raise GeoautoError(
            f"Cannot read the covariates {text!r}. Join them with +, write 1 for none, put numbers inside I(), "
            "and a name that is a number in backticks."
        ) from error
    if count > 2 * limits.DESIGN_COLUMNS:
        raise GeoautoError(f"The formula expands to about {count:,.0f} terms; the limit is {limits.DESIGN_COLUMNS}.")
