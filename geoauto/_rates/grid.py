"""A grid over (sigma, rho) that grows outwards from their mode until it covers their posterior.

A point is (level, logit rho), where the level is the log of a typical area's standard deviation given its neighbours.
The data fix that whatever rho is, so the posterior is nearly round in these coordinates.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logsumexp

from geoauto._rates.laplace import Laplace, Moments
from geoauto._runtime import progress

SIGMA_RATE = 3.0  # of the exponential prior, so that P(sigma > 1) = 0.05. That of rho is uniform
_DEPTH = 8.0  # the grid ends where the log density is this far below its top
_MOST_POINTS, _MOST_ROUNDS = 2000, 30
_LONGEST_STEPS = np.array([0.5, 1.0])
_LONGEST_MOVES = np.array([1.0, 2.0])
_PARTS = 7  # each way, into which a cell is cut for quantiles

Cell = tuple[int, int]


class Cover(NamedTuple):
    """The `moments` at each point with its weight, and a finer grid of `sigma` and `rho` with its own weights."""

    weights: np.ndarray
    moments: list[Moments]
    sigma: np.ndarray
    rho: np.ndarray
    fine_weights: np.ndarray
    log_evidence: float
    complete: bool


class _Density:
    def __init__(self, laplace: Laplace) -> None:
        self._laplace, self._degree = laplace, float(laplace.laplacian.degree.mean())

    def parameters(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rho = expit(np.clip(points[..., 1], -25, 25))
        return np.exp(points[..., 0]) * np.sqrt(1 - rho + rho * self._degree), rho

    def __call__(self, point: np.ndarray) -> float:
        sigma, rho = map(float, self.parameters(point))
        prior = np.log(SIGMA_RATE * sigma) - SIGMA_RATE * sigma + log_expit(point[1]) + log_expit(-point[1])
        return self._laplace.log_evidence(sigma, rho) + float(prior)


def cover(laplace: Laplace) -> Cover:
    density = _Density(laplace)
    with progress.task("Fitting the rates", 1) as advance:
        centre, top, covariance = _mode(density)
        advance(0.5)
        axes = _axes(covariance, laplace.counts.areas)
        heights: dict[Cell, float] = {}
        moments: dict[Cell, Moments] = {}
        waiting = [(0, 0)]
        while waiting and len(heights) < _MOST_POINTS:
            cell = i, j = waiting.pop()
            heights[cell] = density(centre + axes @ cell)
            top = max(top, heights[cell])
            if heights[cell] > top - _DEPTH:
                moments[cell] = laplace.moments()
                around = [(i, j + 1), (i, j - 1), (i + 1, j), (i - 1, j)]
                waiting += [other for other in around if other not in heights and other not in waiting]
            advance(1 - 0.5 * 0.95 ** len(heights))  # the number of points is not known beforehand
    kept = np.array([heights[cell] for cell in moments])
    total = float(logsumexp(kept))
    fine, fine_weights = _refined(heights, list(moments))
    sigma, rho = density.parameters(centre + fine @ axes.T)
    log_evidence = total + float(np.log(axes[0, 0] * axes[1, 1]))
    return Cover(np.exp(kept - total), list(moments.values()), sigma, rho, fine_weights, log_evidence, not waiting)


def _mode(density: Callable[[np.ndarray], float]) -> tuple[np.ndarray, float, np.ndarray]:
    """A point near the top, its height, and the inverse curvature there: Newton's method on differences."""
    point, widths = np.array([-1.8, 0.0]), np.array([0.1, 0.2])
    height = density(point)
    for _ in range(_MOST_ROUNDS):
        east, west, north, corner, south = (
            density(point + widths * offset) - height for offset in ((1, 0), (-1, 0), (0, 1), (1, 1), (0, -1))
        )
        slope = np.array([east - west, north - south]) / (2 * widths)
        twist = corner - east - north
        sizes, directions = np.linalg.eigh(
            -np.array([[east + west, twist], [twist, north + south]]) / np.outer(widths, widths)
        )
        covariance = directions / np.maximum(np.abs(sizes), 0.1) @ directions.T
        move = covariance @ slope
        if move @ slope < 0.5:
            break
        move /= max(np.abs(move / _LONGEST_MOVES).max(), 1)
        for share in 0.5 ** np.arange(6):
            if (higher := density(point + share * move)) > height:
                point, height = point + share * move, higher
                break
        else:
            break
        widths = np.minimum(np.sqrt(np.diag(covariance)), [0.1, 0.2])
    return point, height, covariance


def _axes(covariance: np.ndarray, areas: int) -> np.ndarray:
    """The grid's two steps, as columns. A row of the grid keeps one rho, and so one determinant of the prior.

    With many areas the posterior is narrow and close to normal, and long steps integrate it as well as short ones.
    """
    deviations = 1.0 if areas < 1000 else 1.4 if areas < 20_000 else 1.9
    lean = covariance[0, 1] / covariance[1, 1]
    spreads = np.sqrt([covariance[0, 0] - lean * covariance[0, 1], covariance[1, 1]])
    along, across = np.minimum(deviations * spreads, _LONGEST_STEPS)
    return np.array([[along, lean * across], [0.0, across]])


def _refined(heights: dict[Cell, float], kept: list[Cell]) -> tuple[np.ndarray, np.ndarray]:
    """Points all over the kept cells, with weights from a parabola through each cell and its neighbours, each way."""
    steps = (np.arange(_PARTS) + 0.5) / _PARTS - 0.5
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    logs = []
    for i, j in kept:
        here = heights[i, j]
        ahead = np.array([heights.get(cell, here) for cell in ((i + 1, j), (i, j + 1))]) - here
        behind = np.array([heights.get(cell, here) for cell in ((i - 1, j), (i, j - 1))]) - here
        ahead, behind = np.maximum([ahead, behind], -2 * _DEPTH)  # a cliff would make the parabola bulge
        logs.append(here + offsets @ (ahead - behind) / 2 + offsets**2 @ (ahead + behind) / 2)
    flat = np.concatenate(logs)
    return (np.array(kept)[:, None] + offsets).reshape(-1, 2), np.exp(flat - logsumexp(flat))
