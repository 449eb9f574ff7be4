"""Tables of coefficients and odds ratios."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from geoauto._formula.changes import Changes, contrast
from geoauto._options.choices import SCALES, Scale
from geoauto._options.methods import MAXIMUM_VALUE
from geoauto._record.record import Record
from geoauto._runtime.errors import GeoautoError, require_between, require_choice
from geoauto._sampling import mixing


def intervals(record: Record, contrasts: np.ndarray, alpha: float) -> np.ndarray:
    """[contrast, (lower, upper)]: percentiles of bootstrap or posterior samples, else from t or the normal."""
    require_between("alpha", alpha, 0, 1)
    shares = np.array([alpha / 2, 1 - alpha / 2])
    if record.samples is not None:
        return np.quantile(record.samples.reshape(-1, len(record.names)) @ contrasts.T, shares, axis=0).T
    errors = record.spread.errors((contrasts @ record.to_user).T)
    single = np.count_nonzero(contrasts, axis=1) == 1  # these must match the saved errors to the last digit
    errors[single] = np.abs(contrasts[single]) @ np.sqrt(np.diag(record.covariance))
    return (contrasts @ record.params)[:, None] + np.outer(errors * record.spread.multiplier(1 - alpha), [-1, 1])


def table(record: Record, alpha: float, scale: Scale) -> pd.DataFrame:
    """Estimates, errors, tests and intervals, with what else the method knows of each parameter."""
    require_choice("scale", scale, SCALES)
    if scale == "plus-minus" and record.spec.centering in ("traditional", "reversed") and record.classes:
        raise GeoautoError(
            f"The {record.spec.centering} model has no +1/-1 form. Fit it with symmetric or centered centering."
        )
    errors, bounds = np.sqrt(np.diag(record.covariance)), intervals(record, np.eye(len(record.names)), alpha)
    columns = {"estimate": record.params, "std_error": errors, "lower": bounds[:, 0], "upper": bounds[:, 1]}
    if record.monte_carlo_errors is not None:
        columns["mc_error"] = record.monte_carlo_errors
    elif record.samples is not None:
        replicates = record.samples[0]
        # The order statistics one binomial standard error either side of a percentile bracket its Monte Carlo error.
        tail, wobble = alpha / 2, np.sqrt(alpha / 2 * (1 - alpha / 2) / len(replicates))
        near = np.quantile(
            replicates, np.clip([tail - wobble, tail + wobble, 1 - tail - wobble, 1 - tail + wobble], 0, 1), axis=0
        )
        columns |= {
            "bias": replicates.mean(axis=0) - record.params,
            "lower_mc_error": (near[1] - near[0]) / 2,
            "upper_mc_error": (near[3] - near[2]) / 2,
        }
    frame = pd.DataFrame(columns, pd.Index(record.names, name="term"))
    if scale == "plus-minus":
        frame = frame.mul([0.25 if name in record.classes else 0.5 for name in record.names], axis=0)
    if record.method.name == "bayes":
        assert record.samples is not None
        sizes = mixing.effective_size(record.samples)
        return frame.assign(
            mc_error=frame.std_error / np.sqrt(sizes), r_hat=mixing.r_hat(record.samples), effective_size=sizes
        )
    z = record.params / np.where(errors > 0, errors, np.nan)
    frame.insert(2, "z", z)
    frame.insert(3, "p_value", record.spread.p_values(z))
    return frame


def side_by_side(records: Mapping[str | int, Record]) -> pd.DataFrame:
    """A row for each term of any fit, and for each fit the columns estimate, std_error, lower and upper."""
    shown = ["estimate", "std_error", "lower", "upper"]
    tables = {name: table(record, 0.05, "zero-one")[shown] for name, record in records.items()}
    covariates = [term for record in records.values() for term in record.design.names]
    classes = [term for record in records.values() for term in record.classes]
    return pd.concat(tables, axis=1).loc[list(dict.fromkeys(covariates + classes))]


def maxima(record: Record) -> pd.DataFrame | None:
    if record.maxima is None:
        return None
    index = pd.RangeIndex(len(record.maxima), name="maximum")
    return pd.DataFrame(record.maxima, index, [MAXIMUM_VALUE, *record.names], copy=True)


def odds_ratios(record: Record, change: Changes | None, alpha: float) -> pd.DataFrame:
    if change is None:
        change = {name: 1 for name in record.names if name != "Intercept"}
        contrasts = np.eye(len(record.names))[[name in change for name in record.names]]
    elif isinstance(change, Mapping) and change:
        contrasts = np.array([contrast(record.design, record.names, record.typical, *item) for item in change.items()])
    else:
        raise GeoautoError('change must map names to amounts, as in {"elevation": 100}.')
    with np.errstate(over="ignore"):
        ratios = np.exp(np.column_stack([contrasts @ record.params, intervals(record, contrasts, alpha)]))
    frame = pd.DataFrame(ratios, pd.Index(list(change), name="term"), ["odds_ratio", "lower", "upper"])
    frame.attrs["meaning"] = "For a change at one site, with its neighbours held as they are."
    return frame.assign(change=pd.Series(list(change.values()), frame.index))
