"""The design matrix: learnt once over all the data, then computed for any part of them."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

import numpy as np
import pandas as pd

from geoauto._formula.expression import Column, Columns, Expression, Level
from geoauto._formula.response import ResponseCoding
from geoauto._formula.sparse_matrix import Matrix, SparseMatrix, at_sites, dense
from geoauto._formula.syntax import Formula, parse
from geoauto._formula.transforms import TRANSFORMS, State, States
from geoauto._formula.untangling import untangle
from geoauto._runtime import limits, notes
from geoauto._runtime.errors import DataWarning, GeoautoError, counted, listing
from geoauto._runtime.saved import JsonObject

if TYPE_CHECKING:
    from formulaic.materializers.types import ScopedTerm

_Result = TypeVar("_Result")
_UNTANGLING_SITES = 5_000
_SPARSE_COLUMNS, _COLUMNS_PER_SLOT = 24, 4  # from here on a sparse design is the faster


class Part(NamedTuple):
    """A factor's number, and which of its levels or columns is meant; None if it has only one."""

    factor: int
    which: int | None


class Source(Protocol):
    """The data of the sites in use, perhaps in many parts."""

    def scan(self, function: Callable[[Columns, int], _Result], observed_only: bool) -> list[_Result]:
        """Apply a function of the columns and their length to each part."""

    def distinct(self, variable: str) -> list[Level] | None:
        """A variable's values in order, or None if there are very many."""

    def example(self) -> Columns:
        """The columns at one site."""


@dataclass(frozen=True, eq=False)
class Design:
    """Each column is a product of `parts`, less `centre`, over `spread`. `levels` are by factor number.

    `untangling`, if there is one, then takes from a column such as x**2 the part that x already has.
    """

    formula: Formula
    states: dict[str, State]
    levels: dict[int, list[Level]]
    columns: dict[str, list[Part]]
    coding: ResponseCoding | None
    centre: np.ndarray = field(default_factory=lambda: np.empty(0))
    spread: np.ndarray = field(default_factory=lambda: np.empty(0))
    untangling: np.ndarray | None = None

    @classmethod
    def learn(cls, formula: Formula, source: Source, with_response: bool) -> "Design":
        """Transform states, levels and response coding. The columns are not standardised yet."""
        states: dict[str, State] = {}
        response = formula.response if with_response else None
        for expression in [*formula.factors, *([response] if response else [])]:
            for call in expression.stateful():
                if call.source not in states:
                    states[call.source] = _learn_state(call, source, dict(states), expression is response)
        levels, widths = {}, {}
        for number, factor in enumerate(formula.factors):
            example = factor.evaluate(source.example(), states, 1)
            if factor.function == "C" or isinstance(example, pd.Categorical):
                levels[number] = _levels(factor, _distinct(factor, source, states, False))
            elif example.ndim > 1:
                widths[number] = example.shape[1]
        coding = ResponseCoding.learn(response.label, _distinct(response, source, states, True)) if response else None
        return cls(formula, states, levels, _expand(formula, levels, widths), coding)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.columns)

    def standardised(self, raw: Matrix) -> "Design":
        """With the centre and spread of a raw matrix. Without an intercept to absorb it, nothing is centred."""
        varies = np.array([bool(parts) for parts in self.columns.values()], bool)
        mean, variance = raw.moments() if isinstance(raw, SparseMatrix) else (raw.mean(axis=1), raw.var(axis=1))
        centre = mean * (varies & ~varies.all())
        spread = np.sqrt(variance + (mean - centre) ** 2)
        scaled = replace(self, centre=centre, spread=np.where(spread > 1e-13 * np.abs(centre), spread, 1.0))
        size = raw.shape[1]
        factors, sample = self.formula.factors, dense(at_sites(raw, np.arange(0, size, size // _UNTANGLING_SITES + 1)))
        variables = [{name for n, _ in parts for name in factors[n].variables} for parts in self.columns.values()]
        numeric = [any(n not in self.levels for n, _ in parts) for parts in self.columns.values()]
        return replace(scaled, untangling=untangle(scaled.rescale(sample), variables, numeric))

    def rescale(self, raw: np.ndarray) -> np.ndarray:
        """Standardise a raw matrix, which may be changed in doing so."""
        if len(self.centre):
            raw -= self.centre[:, None]
            raw /= self.spread[:, None]
        return raw if self.untangling is None else self.untangling @ raw

    def to_user(self, parameters: int) -> np.ndarray:
        """The matrix that turns standardised parameters into the user's."""
        matrix, count = np.eye(parameters), len(self.columns)
        if len(self.centre):
            matrix[:count, :count] /= self.spread
            if "Intercept" in self.columns:
                matrix[self.names.index("Intercept"), :count] -= self.centre / self.spread
        if self.untangling is not None:
            matrix[:count, :count] = matrix[:count, :count] @ self.untangling.T
        return matrix

    def matrix(self, columns: Columns, size: int, needed: np.ndarray | None = None) -> np.ndarray:
        """The design matrix of `size` sites, as [column, site].

        At a site that is not `needed`, an undefined number counts as 0 and an unseen class as the first.
        """
        limits.require_design(len(self.columns), size)
        values = self._factors(columns, size, needed)
        matrix = np.ones((len(self.columns), size))
        for row, parts in zip(matrix, self.columns.values(), strict=True):
            self._multiply(row, parts, values)
        return self.rescale(matrix)

    def compact_matrix(self, columns: Columns, size: int, needed: np.ndarray | None = None) -> Matrix:
        """As `matrix`, but sparse if most of the columns belong to classes."""
        if not self._is_sparse:
            return self.matrix(columns, size, needed)
        limits.require_design(len(self._slots), size)
        values, count = self._factors(columns, size, needed), len(self.columns)
        centre, spread = (self.centre, self.spread) if len(self.centre) else (np.zeros(count), np.ones(count))
        where, entries = np.empty((size, len(self._slots)), np.int32), np.ones((size, len(self._slots)))
        for slot, ((classes, numbers), members) in enumerate(self._slots.items()):
            column_of = np.full([len(self.levels[number]) for number in classes], -1)
            for levels, column in members.items():
                column_of[levels] = column
            column = column_of[tuple(values[number] for number in classes)]
            self._multiply(entries[:, slot], numbers, values)
            if not classes:
                entries[:, slot] -= centre[column]
            entries[:, slot] *= (column >= 0) / spread[column]
            where[:, slot] = np.maximum(column, 0)
        if self.untangling is not None:
            slots = [slot for slot, (classes, _) in enumerate(self._slots) if not classes]
            full = np.flatnonzero(~self._of_classes)
            entries[:, slots] = entries[:, slots] @ self.untangling[np.ix_(full, full)].T
        intercept = self.names.index("Intercept") if "Intercept" in self.columns else 0
        return SparseMatrix.of_slots(where, entries, centre / spread * self._of_classes, intercept)

    @cached_property
    def _slots(self) -> dict[tuple[tuple[int, ...], tuple[Part, ...]], dict[tuple[int | None, ...], int]]:
        """Columns that differ only in their levels share a slot, as a site has at most one of them.

        A slot is known by its categorical factors and its other parts, and gives the column of each set of levels.
        """
        slots: dict[tuple[tuple[int, ...], tuple[Part, ...]], dict[tuple[int | None, ...], int]] = {}
        for column, parts in enumerate(self.columns.values()):
            levels = {number: which for number, which in parts if number in self.levels}
            numbers = tuple(part for part in parts if part.factor not in levels)
            slots.setdefault((tuple(levels), numbers), {})[tuple(levels.values())] = column
        return slots

    @cached_property
    def _of_classes(self) -> np.ndarray:
        return np.array([any(number in self.levels for number, _ in parts) for parts in self.columns.values()], bool)

    @cached_property
    def _is_sparse(self) -> bool:
        if len(self.columns) < max(_SPARSE_COLUMNS, _COLUMNS_PER_SLOT * len(self._slots)):
            return False
        if self.untangling is None:
            return True
        mixing = self.untangling != np.eye(len(self.columns))
        return not (mixing[self._of_classes].any() or mixing[:, self._of_classes].any())

    def _factors(self, columns: Columns, size: int, needed: np.ndarray | None) -> dict[int, np.ndarray]:
        needed = np.ones(size, bool) if needed is None else needed
        return {number: self._factor(number, columns, needed) for number in self._factors_in_use}

    def _multiply(self, row: np.ndarray, parts: Sequence[Part], values: Mapping[int, np.ndarray]) -> None:
        for number, which in parts:
            value = values[number]
            if which is None:
                row *= value
            elif number in self.levels:
                row *= value == which
            else:
                row *= value[:, which]

    def response(self, columns: Columns, size: int) -> np.ndarray:
        assert self.formula.response is not None
        coding = self.coding or ResponseCoding(self.formula.response.label)
        return coding.apply(_finite(self.formula.response, columns, self.states, size))

    @cached_property
    def _factors_in_use(self) -> set[int]:
        return {number for parts in self.columns.values() for number, _ in parts}

    def _factor(self, number: int, columns: Columns, needed: np.ndarray) -> np.ndarray:
        factor = self.formula.factors[number]
        values = _finite(factor, columns, self.states, len(needed), needed)
        if number not in self.levels:
            if isinstance(values, pd.Categorical):
                raise GeoautoError(f"{factor.label} holds text here, but the model was fitted to numbers.")
            return values
        codes, uniques = pd.factorize(values)
        known = {str(level): code for code, level in enumerate(self.levels[number])}
        found = [_as_fitted(plain(value), self.levels[number]) for value in uniques]
        sites = np.bincount(codes[needed], minlength=len(found))
        if unseen := [f"{v} ({counted(n, 'site')})" for v, n in zip(found, sites, strict=True) if n and v not in known]:
            raise GeoautoError(
                f"{factor.label} has a class that the model has no coefficient for: {listing(unseen)}. "
                f"Recode it as one of {listing(known)}, or mask those sites."
            )
        return np.array([known.get(value, 0) for value in found], np.int64)[codes]

    def to_json(self) -> JsonObject:
        return {
            "formula": self.formula.text,
            "states": self.states,
            "levels": list(self.levels.items()),
            "columns": list(self.columns.items()),
            "coding": self.coding and [self.coding.zero, self.coding.one],
            "centre": self.centre.tolist(),
            "spread": self.spread.tolist(),
        } | ({} if self.untangling is None else {"untangling": self.untangling.tolist()})

    @classmethod
    def from_json(cls, saved: JsonObject) -> "Design":
        formula = parse(saved["formula"])
        assert formula.response is not None
        columns = {str(name): [Part(int(n), which) for n, which in parts] for name, parts in saved["columns"]}
        codes = [float(code) for code in saved["coding"]]
        coding = ResponseCoding(formula.response.label, *(int(code) if code.is_integer() else code for code in codes))
        centre, spread = (np.array(saved[key], np.float64).reshape(len(columns)) for key in ("centre", "spread"))
        design = cls(formula, dict(saved["states"]), dict(saved["levels"]), columns, coding, centre, spread)
        if "untangling" not in saved:
            return design
        return replace(design, untangling=np.array(saved["untangling"], np.float64).reshape(len(columns), len(columns)))

    @property
    def tangled(self) -> "Design":
        """The design in which each column stands for its own term alone."""
        return replace(self, untangling=None)


def plain(value: Level | np.generic) -> Level:
    """A class as JSON holds it. Codes stored as floats are the same classes as integers."""
    level = value.item() if isinstance(value, np.generic) else value
    return int(level) if isinstance(level, float) and level.is_integer() else level


def _as_fitted(value: Level, levels: list[Level]) -> str:
    """A code typed as 0.50 is the class 0.5 of a model whose classes are numbers."""
    if isinstance(value, str) and not any(isinstance(level, str) for level in levels):
        with suppress(ValueError):
            if (number := plain(float(value))) in levels and str(number) != value:
                notes.warn(DataWarning, f"The code {value} was taken as the model's class {number}.")
                return str(number)
    return str(value)


def one_row(values: Mapping[str, Level]) -> dict[str, Column]:
    """Plain values as the columns of a single site."""
    return {
        name: pd.Categorical(np.array([v], object)) if isinstance(v, str) else np.array([v], np.float64)
        for name, v in values.items()
    }


def distinct_values(values: Column) -> list[Level] | None:
    """The values in order, or None past the limit on levels."""
    found: pd.Index | np.ndarray
    if isinstance(values, pd.Categorical):
        found = values.remove_unused_categories().categories
    elif len(pd.unique(values[:4096])) > limits.CATEGORY_LEVELS:
        return None
    else:
        found = np.sort(pd.unique(values))
    return [plain(value) for value in found] if len(found) <= limits.CATEGORY_LEVELS else None


def merge_distinct(parts: list[list[Level] | None]) -> list[Level] | None:
    """The union of what `distinct_values` gave for several parts."""
    if len(parts) == 1 or None in parts:
        return None if None in parts else parts[0]
    merged = sorted({value for part in parts for value in part or ()})
    return merged if len(merged) <= limits.CATEGORY_LEVELS else None


def _finite(
    expression: Expression, columns: Columns, states: States, size: int, needed: np.ndarray | bool = True
) -> Column:
    values = expression.evaluate(columns, states, size)
    if isinstance(values, pd.Categorical) or expression.is_name or np.isfinite(values).all():
        return values
    if sites := int(((~np.isfinite(values)).reshape(size, -1).any(axis=1) & needed).sum()):
        raise GeoautoError(
            f"{expression.label} is infinite or undefined at {counted(sites, 'site')}. Check "
            f"{listing(expression.variables) or 'it'} for zero or negative values; log1p(x) is defined at 0."
        )
    return np.where(np.isfinite(values), values, 0.0)


def _apply(
    function: Callable[..., _Result], expression: Expression, states: States, columns: Columns, size: int
) -> _Result:
    values = _finite(expression, columns, states, size)
    if values.ndim > 1:
        raise GeoautoError(f"{expression.label} has several columns, and is used where one is needed.")
    return function(values)


def _learn_state(call: Expression, source: Source, states: States, observed_only: bool) -> State:
    def scan(function: Callable[[np.ndarray], _Result]) -> list[_Result]:
        return source.scan(partial(_apply, function, call.argument, states), observed_only)

    if isinstance(call.argument.evaluate(source.example(), states, 1), pd.Categorical):
        raise GeoautoError(f"Cannot compute {call.label}: {call.argument.label} holds text, not numbers.")
    arguments, keywords = call.settings()
    try:
        with np.errstate(all="ignore"):
            return TRANSFORMS[str(call.function)].learn(scan, *arguments, **keywords)
    except (TypeError, ValueError, OverflowError) as error:
        cause = "check its arguments" if "argument" in str(error) else str(error).rstrip(".")
        raise GeoautoError(f"Cannot compute {call.label}: {cause}.") from error


def _distinct(expression: Expression, source: Source, states: States, observed_only: bool) -> list[Level] | None:
    inner = expression.argument if expression.function == "C" else expression
    if inner.is_name:
        return source.distinct(inner.label)
    return merge_distinct(source.scan(partial(_apply, distinct_values, inner, states), observed_only))


def _levels(factor: Expression, found: list[Level] | None) -> list[Level]:
    """The levels of a categorical factor, the baseline first."""
    if found is None:
        raise GeoautoError(
            f"{factor.label} has more than the limit of {limits.CATEGORY_LEVELS} classes. "
            "Use it as a number, or group its classes."
        )
    arguments, keywords = factor.settings() if factor.function == "C" else ([], {})
    levels, contrast = keywords.pop("levels", found), keywords.pop("contrasts", arguments.pop() if arguments else {})
    base = contrast.get("base") if isinstance(contrast, dict) else ()
    usable = isinstance(levels, list | tuple) and all(isinstance(level, str | int | float) for level in levels)
    if arguments or keywords or not usable or (base is not None and base not in levels):
        raise GeoautoError(
            f"Cannot read {factor.label}. Write C(x), C(x, Treatment(base)) or C(x, levels=[...]), "
            f"with classes among {listing(found)}."
        )
    if len(levels) < 2:
        raise GeoautoError(f"{factor.label} has only the class {listing(levels)} at the sites in use. Leave it out.")
    return sorted(dict.fromkeys(map(plain, levels)), key=lambda level: level != base)


@lru_cache(maxsize=64)
def _terms(skeleton: str, categorical: tuple[bool, ...]) -> list["ScopedTerm"]:
    """formulaic's terms, each with its factors and whether they drop their baseline."""
    import formulaic

    stand_ins = {
        f"f{n}": pd.Categorical(["a", "b"]) if is_class else [0.0, 1.0] for n, is_class in enumerate(categorical)
    }
    try:
        matrix: Any = formulaic.model_matrix(skeleton, pd.DataFrame(stand_ins, index=[0, 1]), context={})
    except (formulaic.errors.FormulaicError, TypeError, ValueError) as error:
        raise GeoautoError("Cannot combine the terms of the formula. Join them with +, : or *.") from error
    return [scoped for encoded in matrix.model_spec.structure for scoped in encoded.scoped_terms]


def _expand(formula: Formula, levels: dict[int, list[Level]], widths: dict[int, int]) -> dict[str, list[Part]]:
    """The columns of every term, named as formulaic names them."""
    columns: dict[str, list[Part]] = {}
    for term in _terms(formula.skeleton, tuple(n in levels for n in range(len(formula.factors)))):
        choices: list[list[tuple[str, Part]]] = []
        for scoped in term.factors:
            n = int(scoped.factor.expr[1:])
            label = formula.factors[n].label
            prefix = "T." if scoped.reduced else ""
            first = 0 if "raw=True" in label else 1  # formulaic numbers raw powers from 0
            if n in levels:
                named = list(enumerate(levels[n]))[scoped.reduced :]
                choices.append([(f"{label}[{prefix}{level}]", Part(n, at)) for at, level in named])
            else:
                choices.append(
                    [(f"{label}[{i + first}]", Part(n, i)) for i in range(widths[n])]
                    if n in widths
                    else [(label, Part(n, None))]
                )
        if len(columns) + np.prod([float(len(choice)) for choice in choices]) > limits.DESIGN_COLUMNS:
            raise GeoautoError(
                f"The design has more than the limit of {limits.DESIGN_COLUMNS} columns. Use fewer terms."
            )
        for combination in itertools.product(*reversed(choices)):
            name = ":".join(name for name, _ in reversed(combination)) or "Intercept"
            if name in columns or (name == "Intercept" and combination):
                raise GeoautoError(
                    f"Two columns of the design would be called {name}. Write the variable as I({name})."
                )
            columns[name] = [part for _, part in combination]
    return columns
