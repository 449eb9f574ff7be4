"""Warn of a response that cuts a rate at a threshold, where small counts cross it by chance."""

import ast
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoauto._diagnostics import rate_columns
from geoauto._formula.expression import Columns, Expression
from geoauto._formula.transforms import States
from geoauto._runtime import notes
from geoauto._runtime.errors import InferenceWarning
from geoauto._sites.sites import TableSites
from geoauto._study.study import Study

_MANY = 0.15  # sites that chance has moved, as a share of those on the rarer side of the threshold
_FEWEST_MOVED = 3
_SITES_PER_PART = 20_000  # a larger table or tile is judged from about this many
_SHAPES = (0.5, 1e4)  # of the gamma law of the true rates: from very unequal to all but equal
_LEARNT_NUMBERS = ("median", "quantile", "mean")


_OfCounts = Callable[[np.ndarray, np.ndarray], np.ndarray]


class _Cut(NamedTuple):
    """The response asks whether `cases` / `population` is above `threshold`, or with `ties_above` at least that."""

    cases: Expression
    population: Expression
    threshold: float
    ties_above: bool

    @property
    def inverted(self) -> "_Cut":
        return _Cut(self.population, self.cases, 1 / self.threshold, not self.ties_above)

    def is_above(self, cases: np.ndarray, population: np.ndarray) -> np.ndarray:
        at_threshold = np.round(self.threshold * population, 9)
        return cases >= at_threshold if self.ties_above else cases > at_threshold


class _Tally(NamedTuple):
    """Sums over sites, so that tiles add up. `squares` estimates the sum of population times true rate squared."""

    sites: float = 0
    above: float = 0
    cases: float = 0
    population: float = 0
    squares: float = 0
    fractional_populations: float = 0
    unfit_parts: float = 0


class _Reading(NamedTuple):
    """A cut, with a way to apply a function of cases and populations to each part of the data."""

    cut: _Cut
    scan: Callable[[_OfCounts], list[np.ndarray]]

    def total(self, function: _OfCounts) -> np.ndarray:
        return np.sum(self.scan(function), axis=0)


def warn_of_cut_rate(study: Study) -> None:
    """Looks at the data only if the response compares a ratio, or a table's column, with a number above 0."""
    response = study.design.formula.response
    for node in ast.walk(response.tree) if response else ():
        for reading in _readings(node, study):
            tally = _Tally(*reading.total(partial(_tally, reading.cut)))
            if not _is_rate(reading.cut, tally):
                continue
            moved = float(reading.total(partial(_moved, reading.cut, tally)))
            if moved >= max(_MANY * min(tally.above, tally.sites - tally.above), _FEWEST_MOVED):
                notes.warn(InferenceWarning, _message(reading.cut, tally, moved))
                return


def _readings(node: ast.AST, study: Study) -> Iterator[_Reading]:
    """The ways to read a comparison as a cut ratio. In a > 0.01 * b, only the data can tell which are the cases."""
    match node:
        case ast.Compare(left=left, ops=[ast.Gt() | ast.GtE() | ast.Lt() | ast.LtE() as op], comparators=[right]):
            factors = [*_factors(left, 1), *_factors(right, -1)]
        case _:
            return
    varying = [(factor, power) for factor, power in factors if _varies(factor.tree)]
    numbers = [(factor, power) for factor, power in factors if not _varies(factor.tree)]
    with np.errstate(all="ignore"):
        threshold = float(np.prod([_example(factor, study).flat[0] ** -power for factor, power in numbers]))
    if not 0 < threshold < np.inf:  # I(y / n > 0) asks whether there were any, which is a true yes or no
        return
    ties_above = isinstance(op, ast.GtE | ast.Lt)
    if varying and varying[0][1] < 0:
        varying = [(factor, -power) for factor, power in varying]
        threshold, ties_above = 1 / threshold, not ties_above
    if any(np.ndim(_example(factor, study)) != 1 for factor, _ in varying):
        return
    match varying:
        case [(first, 1), (second, -1)]:
            written = _Cut(first, second, threshold, ties_above)
            for cut in (written, written.inverted):
                yield _Reading(cut, partial(_scan, cut, study))
        case [(column, 1)] if column.is_name and isinstance(study.sites, TableSites):
            yield from _ready_made(column.label, threshold, ties_above, study.sites, study)


def _factors(node: ast.expr, power: int) -> Iterator[tuple[Expression, int]]:
    """What a product or quotient is made of, each with a power of 1 or -1."""
    match node:
        case ast.BinOp(left=left, op=ast.Mult() | ast.Div() as op, right=right):
            yield from _factors(left, power)
            yield from _factors(right, power if isinstance(op, ast.Mult) else -power)
        case _:
            yield Expression(node), power


def _varies(node: ast.expr) -> bool:
    if Expression(node).function in _LEARNT_NUMBERS:
        return False
    children = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    return isinstance(node, ast.Name) or any(_varies(child) for child in children if isinstance(child, ast.expr))


def _example(factor: Expression, study: Study) -> np.ndarray:
    """Its value at one site; for text, a NaN without dimensions."""
    values = factor.evaluate(study.census.example(), study.design.states, 1)
    return np.array(np.nan) if isinstance(values, pd.Categorical) else values


def _ready_made(name: str, threshold: float, ties_above: bool, sites: TableSites, study: Study) -> Iterator[_Reading]:
    rate = np.where(study.selection.masks(sites).observed, sites.columns[name], np.nan)
    if found := rate_columns.recognise(rate, sites.frame):
        names = found.cases, found.population
        cases, population = (rate_columns.numbers_in(sites.frame[each]) for each in names)
        known = np.isfinite(rate + cases + population)
        cut = _Cut(Expression(ast.Name(names[0])), Expression(ast.Name(names[1])), threshold / found.scale, ties_above)
        yield _Reading(cut, lambda function: [function(cases[known], population[known])])


def _scan(cut: _Cut, study: Study, function: _OfCounts) -> list[np.ndarray]:
    return study.census.scan(partial(_on_part, function, cut, study.design.states), True)


def _on_part(function: _OfCounts, cut: _Cut, states: States, columns: Columns, size: int) -> np.ndarray:
    sides = (side.evaluate(columns, states, size) for side in (cut.cases, cut.population))
    return function(*(np.asarray(values, np.float64) for values in sides))


def _tally(cut: _Cut, cases: np.ndarray, population: np.ndarray) -> np.ndarray:
    if not rate_columns.is_count(cases).all() or (population < 0).any():
        return np.array(_Tally(unfit_parts=1))
    cases, population = cases[population > 0], population[population > 0]
    above, squares = cut.is_above(cases, population), cases * (cases - 1) / population
    fractional = ~rate_columns.is_count(population)
    return np.array(_Tally(len(cases), above.sum(), cases.sum(), population.sum(), squares.sum(), fractional.sum()))


def _moved(cut: _Cut, tally: _Tally, cases: np.ndarray, population: np.ndarray) -> np.ndarray:
    """How many sites are expected to have a true rate on the other side of the threshold from their observed one.

    The true rates get a gamma law, with the spread that the counts show beyond chance. So does each, given its count.
    """
    from scipy.special import gammainc

    rate = tally.cases / tally.population
    relative_variance = tally.squares / tally.population / rate**2 - 1
    shape = 1 / np.clip(relative_variance, 1 / _SHAPES[1], 1 / _SHAPES[0])
    sites = np.flatnonzero(population > 0)
    some = sites if len(sites) <= _SITES_PER_PART else np.random.default_rng(0).choice(sites, _SITES_PER_PART)
    below = gammainc(shape + cases[some], cut.threshold * (shape / rate + population[some]))
    crossed = np.where(cut.is_above(cases[some], population[some]), below, 1 - below)
    return crossed.sum() * len(sites) / max(len(some), 1)


def _is_rate(cut: _Cut, tally: _Tally) -> bool:
    """Cases among a larger whole number of people, or over expected counts, which have the same total."""
    if tally.unfit_parts or not tally.cases:
        return False
    if tally.fractional_populations:
        return abs(tally.cases - tally.population) < 0.005 * tally.cases
    return cut.threshold < 1 and tally.cases < tally.population


def _message(cut: _Cut, tally: _Tally, moved: float) -> str:
    cases, population = cut.cases.label, cut.population.label
    option = "expected" if tally.fractional_populations else "population"
    columns = cut.cases.is_name and cut.population.is_name
    how = f"{cases} as the response and {population} as {option}"
    return (
        f"The response cuts the rate of {cases} over {population} at a threshold. With counts this small, chance alone "
        f"could have moved about {moved:,.0f} of the {tally.sites:,.0f} sites across it, so whatever goes with a "
        "site's size can come out significant, and eta is too weak. Model the counts instead: use geoauto rates "
        f"(fit_rates in Python), with {how}{'' if columns else ', each as a column of its own'}."
    )
