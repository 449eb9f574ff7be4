"""Warn of a response that cuts a rate at a threshold, where small counts cross it by chance."""

import ast
from collections.abc import Iterator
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
_LEARNT_NUMBERS = ("median", "quantile", "mean")


class _Cut(NamedTuple):
    """The response asks whether `cases` / `population` is above `threshold`, or with `ties_above` at least that."""

    cases: Expression
    population: Expression
    threshold: float
    ties_above: bool

    @property
    def inverted(self) -> "_Cut":
        return _Cut(self.population, self.cases, 1 / self.threshold, not self.ties_above)


class _Tally(NamedTuple):
    """Sums over sites, so that tiles add up."""

    sites: float = 0
    above: float = 0
    moved: float = 0
    cases: float = 0
    population: float = 0
    unfit_cases: float = 0
    fractional_populations: float = 0


def warn_of_cut_rate(study: Study) -> None:
    """Looks at the data only if the response compares a ratio, or a table's column, with a number above 0."""
    response = study.design.formula.response
    for node in ast.walk(response.tree) if response else ():
        for cut, tally in _readings(node, study):
            rarer_side = min(tally.above, tally.sites - tally.above)
            if _is_rate(cut, tally) and tally.moved >= max(_MANY * rarer_side, _FEWEST_MOVED):
                notes.warn(InferenceWarning, _message(cut, tally))
                return


def _readings(node: ast.AST, study: Study) -> Iterator[tuple[_Cut, _Tally]]:
    """The ways to read a comparison as a cut ratio. In a > 0.01 * b, only the data can tell which are the cases."""
    match node:
        case ast.Compare(left=left, ops=[ast.Gt() | ast.GtE() | ast.Lt() | ast.LtE() as op], comparators=[right]):
            factors = [*_factors(left, 1), *_factors(right, -1)]
        case _:
            return
    varying = [(factor, power) for factor, power in factors if _varies(factor.tree)]
    numbers = [(factor, power) for factor, power in factors if not _varies(factor.tree)]
    states = study.design.states
    with np.errstate(all="ignore"):
        threshold = float(np.prod([_value(factor, study) ** -power for factor, power in numbers]))
    if not 0 < threshold < np.inf:  # I(y / n > 0) asks whether there were any, which is a true yes or no
        return
    ties_above = isinstance(op, ast.GtE | ast.Lt)
    if varying and varying[0][1] < 0:
        varying = [(factor, -power) for factor, power in varying]
        threshold, ties_above = 1 / threshold, not ties_above
    match varying:
        case [(first, 1), (second, -1)]:
            written = _Cut(first, second, threshold, ties_above)
            cuts = (written, written.inverted)
            parts = np.array(study.census.scan(partial(_tallies, cuts, states), True))
            yield from zip(cuts, (_Tally(*sums) for sums in parts.sum(axis=0)), strict=True)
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


def _value(number: Expression, study: Study) -> np.float64:
    values = number.evaluate(study.census.example(), study.design.states, 1)
    return np.float64(np.nan if isinstance(values, pd.Categorical) else values.flat[0])


def _ready_made(
    name: str, threshold: float, ties_above: bool, sites: TableSites, study: Study
) -> Iterator[tuple[_Cut, _Tally]]:
    rate = sites.columns[name]
    if isinstance(rate, pd.Categorical):
        return
    rate = np.where(study.selection.masks(sites).observed, rate, np.nan)
    if found := rate_columns.recognise(rate, sites.frame):
        names = found.cases, found.population
        cases, population = (rate_columns.numbers_in(sites.frame[each]) for each in names)
        known = np.isfinite(rate + cases + population)
        cut = _Cut(Expression(ast.Name(names[0])), Expression(ast.Name(names[1])), threshold / found.scale, ties_above)
        yield cut, _tally(cut, cases[known], population[known])


def _tallies(cuts: tuple[_Cut, _Cut], states: States, columns: Columns, size: int) -> list[_Tally]:
    """One part's tallies for a cut and its inverse."""
    first, second = (side.evaluate(columns, states, size) for side in (cuts[0].cases, cuts[0].population))
    if isinstance(first, pd.Categorical) or isinstance(second, pd.Categorical) or first.ndim + second.ndim > 2:
        return [_Tally(unfit_cases=1)] * 2
    return [_tally(cuts[0], first, second), _tally(cuts[1], second, first)]


def _tally(cut: _Cut, cases: np.ndarray, population: np.ndarray) -> _Tally:
    if not rate_columns.is_count(cases).all() or (population < 0).any():
        return _Tally(unfit_cases=1)
    cases, population = cases[population > 0], population[population > 0]
    if not len(cases):
        return _Tally()
    at_threshold = np.round(cut.threshold * population, 9)
    above = cases >= at_threshold if cut.ties_above else cases > at_threshold
    some: slice | np.ndarray = slice(None)
    if len(cases) > _SITES_PER_PART:
        some = np.random.default_rng(0).integers(len(cases), size=_SITES_PER_PART)
    moved = len(cases) * _chance_of_crossing(cases[some], at_threshold[some], above[some]).mean()
    fractional = np.count_nonzero(~rate_columns.is_count(population))
    return _Tally(len(cases), above.sum(), moved, cases.sum(), population.sum(), 0, float(fractional))


def _chance_of_crossing(cases: np.ndarray, at_threshold: np.ndarray, above: np.ndarray) -> np.ndarray:
    """That the mean behind a Poisson count lies on the other side of the threshold from the count itself."""
    from scipy.special import gammainc

    # The mean has a gamma law, given a weak prior: half a case at the threshold's own rate.
    below = gammainc(cases + 0.5, at_threshold + 0.5)
    return np.where(above, below, 1 - below)


def _is_rate(cut: _Cut, tally: _Tally) -> bool:
    """Cases among a larger whole number of people, or over expected counts, which have the same total."""
    if tally.unfit_cases:
        return False
    if tally.fractional_populations:
        return abs(tally.cases - tally.population) < 0.005 * tally.cases
    return cut.threshold < 1 and tally.cases < tally.population


def _message(cut: _Cut, tally: _Tally) -> str:
    cases, population = cut.cases.label, cut.population.label
    option = "expected" if tally.fractional_populations else "population"
    columns = cut.cases.is_name and cut.population.is_name
    how = f"{cases} as the response and {population} as {option}"
    return (
        f"The response cuts the rate of {cases} over {population} at a threshold. With counts this small, chance alone "
        f"could have moved about {tally.moved:,.0f} of the {tally.sites:,.0f} sites across it, so whatever goes with a "
        "site's size can come out significant, and eta is too weak. Model the counts instead: use geoauto rates "
        f"(fit_rates in Python), with {how}{'' if columns else ', each as a column of its own'}."
    )
