"""Transforms that learn from the data, a part at a time, into a state that is plain JSON."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from geoauto._runtime import limits
from geoauto._runtime.errors import require_between, require_count
from geoauto._runtime.saved import JsonObject

State = JsonObject  # what one transform has learnt
States = Mapping[str, State]  # by the text of the call
_Result = TypeVar("_Result")

_SORTED_AT_ONCE = 2_000_000
_BINS = 4096


class Scan(Protocol):
    """Applies a function to each part of a transform's argument, and returns the results."""

    def __call__(self, function: Callable[[np.ndarray], _Result], /) -> list[_Result]: ...


@dataclass(frozen=True)
class Transform:
    learn: Callable[..., State]
    apply: Callable[[np.ndarray, State], np.ndarray | np.float64]


def _mean(scan: Scan, of: Callable[[np.ndarray], np.ndarray] = np.asarray) -> tuple[float, int]:
    total, count = np.sum(scan(lambda x: (of(x).sum(), len(x))), axis=0)
    return float(total / count), int(count)


def _learn_scale(scan: Scan, center: bool = True, scale: bool = True, ddof: float = 1) -> State:
    if not (isinstance(center, bool) and isinstance(scale, bool)):
        raise TypeError("center and scale must be True or False")
    middle = _mean(scan)[0] if center else 0.0
    if not scale:
        return {"center": middle, "scale": 1.0}
    variance, count = _mean(scan, lambda x: (x - middle) ** 2)
    return {"center": middle, "scale": float(np.sqrt(variance * count / np.float64(count - ddof))) or 1.0}


def _apply_scale(x: np.ndarray, state: State) -> np.ndarray:
    return (x - state["center"]) / state["scale"]


def _ranked(scan: Scan, rank: int, low: float, high: float) -> float:
    """The value of a given rank among those from `low` to `high`, by narrowing a histogram until few remain."""
    while low < high:
        edges = np.unique(np.linspace(low, high, _BINS))
        counts = np.sum(scan(partial(_histogram, edges=edges)), axis=0)
        chosen = int(np.searchsorted(np.cumsum(counts), rank, side="right"))
        rank -= int(counts[:chosen].sum())
        inside = partial(_between, low=edges[chosen], high=np.append(edges, np.nextafter(high, np.inf))[chosen + 1])
        if counts[chosen] <= _SORTED_AT_ONCE:
            return float(np.partition(np.concatenate(scan(inside)), rank)[rank])
        low, high, _ = _extent(scan, inside)
    return low


def _histogram(x: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.bincount(np.searchsorted(edges, x[(x >= edges[0]) & (x <= edges[-1])], "right") - 1, None, len(edges))


def _between(x: np.ndarray, low: float, high: float) -> np.ndarray:
    return x[(x >= low) & (x < high)]


def _extent(scan: Scan, of: Callable[[np.ndarray], np.ndarray] = np.asarray) -> tuple[float, float, int]:
    parts = np.array(scan(lambda x: (of(x).min(initial=np.inf), of(x).max(initial=-np.inf), len(of(x)))))
    return float(parts[:, 0].min()), float(parts[:, 1].max()), int(parts[:, 2].sum())


def _quantiles(scan: Scan, shares: list[float] | np.ndarray) -> list[float]:
    low, high, count = _extent(scan)
    if count <= _SORTED_AT_ONCE:
        return np.quantile(np.concatenate(scan(np.asarray)), shares).tolist()
    found = []
    for rank, part in (divmod(share * (count - 1), 1) for share in shares):
        below = _ranked(scan, int(rank), low, high)
        found.append(below + part * (_ranked(scan, int(rank) + 1, low, high) - below) if part else below)
    return found


def _learn_quantile(scan: Scan, q: float) -> State:
    require_between("The share in quantile()", q, 0, 1)
    return {"value": _quantiles(scan, [q])[0]}


def _monic(x: np.ndarray, alpha: list[float], norms: list[float]) -> list[np.ndarray]:
    """Orthogonal polynomials by their three-term recurrence, up to the degree that the state reaches."""
    polynomials = [np.ones_like(x)]
    for k, shift in enumerate(alpha):
        polynomials.append((x - shift) * polynomials[k] - (norms[k] / norms[k - 1] * polynomials[k - 1] if k else 0))
    return polynomials


def _learn_poly(scan: Scan, degree: int = 1, raw: bool = False) -> State:
    _require_columns("The degree in poly()", degree, 25)
    if raw:
        return {"powers": degree}
    alpha: list[float] = []
    norms: list[float] = []
    for _ in range(degree + 1):
        squares = scan(lambda x: ((square := _monic(x, alpha, norms)[-1] ** 2).sum(), square @ x))
        norm, moment = np.sum(squares, axis=0)
        if not norm > 1e-20 * (norms[-1] if norms else 0):
            raise ValueError("it has fewer distinct values than the degree needs")
        norms.append(float(norm))
        alpha.append(float(moment / norm))
    return {"alpha": alpha[:-1], "norms": norms}


def _apply_poly(x: np.ndarray, state: State) -> np.ndarray:
    if "powers" in state:
        return x[:, None] ** np.arange(1, min(state["powers"], limits.DESIGN_COLUMNS) + 1)
    return np.column_stack(_monic(x, state["alpha"], state["norms"])[1:]) / np.sqrt(state["norms"][1:])


def _learn_spline(
    scan: Scan, df: int | None = None, knots: list[float] | None = None, degree: int = 3, **bounds: float
) -> State:
    _require_columns("The degree in bs()", degree, 10)
    low, high, _ = _extent(scan)
    low, high = float(bounds.pop("lower_bound", low)), float(bounds.pop("upper_bound", high))
    if bounds or (df is not None and knots is not None):
        raise TypeError("bs takes df or knots, degree, lower_bound and upper_bound")
    if df is not None:
        _require_columns("df in bs()", df, limits.DESIGN_COLUMNS, least=degree)
        knots = _quantiles(scan, np.linspace(0, 1, df - degree + 2)[1:-1])
    knots = sorted(map(float, knots or []))
    if not low < high or not all(low <= knot <= high for knot in knots):
        raise ValueError("its knots must lie within the range of the data")
    return {"degree": degree, "knots": [low] * (degree + 1) + knots + [high] * (degree + 1)}


def _apply_spline(x: np.ndarray, state: State) -> np.ndarray:
    """Past the fitted range the curve stays level, since a cubic's tail is no guide there."""
    from scipy.interpolate import BSpline

    knots, degree = np.array(state["knots"]), state["degree"]
    return BSpline(knots, np.eye(len(knots) - degree - 1), degree)(np.clip(x, knots[0], knots[-1]))[:, 1:]


def _require_columns(what: str, count: int, most: int, least: int = 1) -> None:
    require_count(what, count, least)
    require_between(what, count, 0, most + 1)


def _value(x: np.ndarray, state: State) -> np.float64:
    return np.float64(state["value"])


TRANSFORMS = {
    "scale": Transform(_learn_scale, _apply_scale),
    "standardize": Transform(partial(_learn_scale, ddof=0), _apply_scale),
    "center": Transform(lambda scan: _learn_scale(scan, scale=False), _apply_scale),
    "poly": Transform(_learn_poly, _apply_poly),
    "bs": Transform(_learn_spline, _apply_spline),
    "quantile": Transform(_learn_quantile, _value),
    "median": Transform(lambda scan: _learn_quantile(scan, 0.5), _value),
    "mean": Transform(lambda scan: {"value": _mean(scan)[0]}, _value),
}
