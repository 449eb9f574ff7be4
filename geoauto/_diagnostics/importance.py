"""How far each variable moves the probabilities, and a test of all its columns together."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from geoauto._diagnostics.curves import Axis
from geoauto._diagnostics.setting_values import Setter, columns_of
from geoauto._diagnostics.site_sample import SiteSample
from geoauto._record.record import Record

GROUPS = 64
_NEIGHBOURS, _PAST = "(neighbours)", "(the past)"


def link_rows(record: Record) -> dict[str, list[int]]:
    """The dependence parameters within a slice, and those that look back; or both as one, where they add up."""
    lags = 0 if record.spec.counts_neighbours_twice else record.spec.lags
    prefixes = tuple(f"lag{lag}_" for lag in range(1, lags + 1))
    rows: dict[str, list[int]] = {}
    for at, name in enumerate(record.classes, len(record.design.names)):
        rows.setdefault(_PAST if name.startswith(prefixes) else _NEIGHBOURS, []).append(at)
    return rows


def of_variable(sample: SiteSample, setter: Setter, variable: str, axis: Axis) -> float:
    column = sample.columns[variable]
    if axis.is_class:
        return _mean_change(sample, setter.logits(axis.values), axis.shares(column))
    values, shares = _representatives(np.asarray(column))
    return _mean_change(sample, setter.logits(values.tolist()), shares)


def of_links(record: Record, sample: SiteSample, parameters: list[int]) -> float:
    term = record.theta[parameters] @ sample.gradients[parameters]
    values, shares = _representatives(term)
    return _mean_change(sample, sample.logits - term + values[:, None], shares)


def _representatives(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values that occur, with the share of the sites that each stands for. Groups shrink towards the tails."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= GROUPS:
        return distinct, counts / len(values)
    edges = (1 - np.cos(np.linspace(0, np.pi, GROUPS + 1))) / 2
    return np.quantile(values, (edges[1:] + edges[:-1]) / 2, method="inverted_cdf"), np.diff(edges)


def _mean_change(sample: SiteSample, logits: np.ndarray, shares: np.ndarray) -> float:
    changes = np.abs(special.expit(logits) - special.expit(sample.logits)).mean(axis=1)
    defined = np.isfinite(changes) & (shares > 0)
    return float(np.average(changes[defined], weights=shares[defined])) if defined.any() else np.nan


def table(record: Record, importance: Mapping[str, float]) -> pd.DataFrame:
    """The most important first."""
    links, rows = link_rows(record), []
    for name, value in importance.items():
        parameters = links.get(name) or columns_of(record.design, name)
        reason = _obstacle(record, name, parameters)
        p_value = np.nan if reason else joint_p_value(record, parameters)
        rows.append((name, value, len(parameters), p_value, reason))
    frame = pd.DataFrame(rows, columns=["variable", "importance", "columns", "p_value", "untested"])
    frame.insert(2, "share", frame.importance / (frame.importance.sum() or 1))
    return frame.set_index("variable").sort_values("importance", ascending=False, kind="stable")


def _obstacle(record: Record, name: str, parameters: list[int]) -> str:
    """Why these parameters cannot be tested together; empty if they can."""
    design, freedom = record.design, record.spread.degrees_of_freedom
    if record.method.name == "bayes":
        return "a posterior has no p-value"
    if record.method.name == "lasso":
        return "the lasso chose the columns from the same data"
    parts = {part for column in design.columns.values() for part in column}
    if any((number, 0) in parts and name in design.formula.factors[number].variables for number in design.levels):
        return "its columns also stand in for the intercept or a main effect that the formula leaves out"
    if freedom is not None and len(parameters) > freedom:
        return f"{len(parameters)} columns are too many for {freedom + 1} blocks"
    if not np.isfinite(_wald(record, parameters, record.spread.covariance)):
        return "the errors do not cover all its columns"
    return ""


def joint_p_value(record: Record, parameters: list[int]) -> float:
    """Wald's test; with block errors Hotelling's, and never below that of the floor. For one column, the t test."""
    spread, count = record.spread, len(parameters)
    wald, freedom = _wald(record, parameters, spread.covariance), spread.degrees_of_freedom
    if freedom is None:
        return float(special.chdtrc(count, wald))
    left = freedom - count + 1
    p_value = special.fdtrc(count, left, wald * left / (freedom * count))
    if spread.floor is not None:
        p_value = np.fmax(p_value, special.fdtrc(count, freedom, _wald(record, parameters, spread.floor) / count))
    return float(p_value)


def _wald(record: Record, parameters: list[int], covariance: np.ndarray) -> float:
    """NaN if the covariance is singular. Orthonormal contrasts keep the user's units from costing precision."""
    contrasts = np.linalg.qr(record.to_user[parameters].T)[0]
    variances, directions = np.linalg.eigh(contrasts.T @ covariance @ contrasts)
    variances = np.abs(variances)  # as in Spread.definite
    if not variances.min() > 1e-13 * variances.max():
        return np.nan
    return float(((record.theta @ contrasts @ directions) ** 2 / variances).sum())
