"""The distance from many points to the nearest of many line segments, in a plane or in space."""

import numpy as np

from geoauto._runtime.compiling import kernel

_LEAF = 4
_POINTS_AT_ONCE = 200_000  # a kernel cannot be interrupted


def distance_to_segments(points: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """All are [item, coordinate]. A segment may have no length. It is quickest if each point is near the last."""
    from scipy.spatial import KDTree

    points, starts, ends = (np.pad(part, ((0, 0), (0, 3 - part.shape[1]))) for part in (points, starts, ends))
    # Repeats fill the leaves of a complete binary tree, whose halves then match the median splits of a k-d tree.
    leaves = 1 << ((len(starts) - 1) // _LEAF).bit_length()
    order = np.resize(np.arange(len(starts)), leaves * _LEAF)
    order = order[KDTree((starts + ends)[order], leafsize=_LEAF).indices]
    starts, ends = starts[order], ends[order]
    low, high = np.zeros((2, 2 * leaves, 3))
    low[leaves:] = np.minimum(starts, ends).reshape(leaves, _LEAF, 3).min(axis=1)
    high[leaves:] = np.maximum(starts, ends).reshape(leaves, _LEAF, 3).max(axis=1)
    level = leaves
    while level > 1:
        low[level // 2 : level] = low[level : 2 * level].reshape(-1, 2, 3).min(axis=1)
        high[level // 2 : level] = high[level : 2 * level].reshape(-1, 2, 3).max(axis=1)
        level //= 2
    squares, steps = np.empty(len(points)), ends - starts
    for first in range(0, len(points), _POINTS_AT_ONCE):
        part = slice(first, first + _POINTS_AT_ONCE)
        _search(np.ascontiguousarray(points[part]), starts, steps, low, high, squares[part])
    return np.sqrt(squares)


@kernel
def _search(
    points: np.ndarray, starts: np.ndarray, steps: np.ndarray, low: np.ndarray, high: np.ndarray, squares: np.ndarray
) -> None:
    """Node n has the children 2n and 2n + 1. The last point's segment bounds the next one's search from the start."""
    leaves, nearest = len(low) // 2, 0
    waiting = np.empty(128, np.int64)
    for at in range(len(points)):
        x, y, z = points[at, 0], points[at, 1], points[at, 2]
        best = _to_segment(x, y, z, starts, steps, nearest)
        waiting[0], count = 1, 1
        while count:
            count -= 1
            node = waiting[count]
            if node >= leaves:
                for segment in range((node - leaves) * _LEAF, (node - leaves + 1) * _LEAF):
                    square = _to_segment(x, y, z, starts, steps, segment)
                    if square < best:
                        best, nearest = square, segment
                continue
            near, far = 2 * node, 2 * node + 1
            to_near, to_far = _to_box(x, y, z, low, high, near), _to_box(x, y, z, low, high, far)
            if to_far < to_near:
                near, far, to_near, to_far = far, near, to_far, to_near
            if to_far < best:
                waiting[count] = far
                count += 1
            if to_near < best:
                waiting[count] = near
                count += 1
        squares[at] = best


@kernel
def _to_segment(x: float, y: float, z: float, starts: np.ndarray, steps: np.ndarray, at: int) -> float:
    x, y, z = x - starts[at, 0], y - starts[at, 1], z - starts[at, 2]
    u, v, w = steps[at, 0], steps[at, 1], steps[at, 2]
    length = u * u + v * v + w * w
    along = min(max((x * u + y * v + z * w) / length, 0.0), 1.0) if length > 0 else 0.0
    return (x - along * u) ** 2 + (y - along * v) ** 2 + (z - along * w) ** 2


@kernel
def _to_box(x: float, y: float, z: float, low: np.ndarray, high: np.ndarray, node: int) -> float:
    u = max(low[node, 0] - x, x - high[node, 0], 0.0)
    v = max(low[node, 1] - y, y - high[node, 1], 0.0)
    w = max(low[node, 2] - z, z - high[node, 2], 0.0)
    return u * u + v * v + w * w
