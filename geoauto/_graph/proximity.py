"""Links between points. Ties are all kept or broken by position, so the order of the rows never matters."""

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull, KDTree

from geoauto._graph.metric import Metric
from geoauto._runtime import limits

Pairs = tuple[np.ndarray, np.ndarray]
_TIE = 1 + 1e-9


def build_band(metric: Metric, radius: float) -> Pairs:
    """Points no more than `radius` apart."""
    tree, reach, size = KDTree(metric.positions), metric.chord(radius) * _TIE, len(metric.positions)
    probes = metric.positions[:: max(1, size // 200)]
    limits.require_links(size * (tree.query_ball_point(probes, reach, return_length=True).mean() - 1) / 2)
    pairs = tree.query_pairs(reach, output_type="ndarray")
    return pairs[:, 0], pairs[:, 1]


def build_nearest(metric: Metric, count: int, of: np.ndarray | None = None) -> Pairs:
    """Each point, or each in `of`, with its nearest few; a link in either direction counts."""
    size = len(metric.positions)
    of, count = np.arange(size) if of is None else of, min(count, size - 1)
    limits.require_links(len(of) * count)
    tree, points = KDTree(metric.positions), metric.positions[of]
    reach = np.ravel(tree.query(points, [count + 1])[0]) * _TIE
    limits.require_links(tree.query_ball_point(points, reach, return_length=True).sum() / 2)
    found = tree.query_ball_point(points, reach)
    return _once(np.repeat(of, [len(near) for near in found]), np.concatenate(found).astype(np.int64), size)


def build_delaunay(metric: Metric) -> Pairs:
    """The Delaunay triangulation. Coincident points share their links and are linked to each other."""
    from libpysal.graph import Graph

    points, spot = np.unique(metric.flattened(), axis=0, return_inverse=True)
    along = _along_a_line(points)
    if along is None:
        links = Graph.build_triangulation(points, method="delaunay", kernel="identity").adjacency.index
        first, second = (links.get_level_values(level).to_numpy(np.int64) for level in (0, 1))
    else:
        first, second = along[:-1], along[1:]
    limits.require_links(float((np.bincount(spot.ravel()) ** 2).sum()) * 3)
    spots = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(len(points),) * 2) + sparse.eye(len(points))
    at = sparse.csr_array((np.ones(spot.size), (np.arange(spot.size), spot.ravel())))
    linked = sparse.coo_array(at @ spots @ at.T)
    return _once(linked.row, linked.col, spot.size)


def on_hull(metric: Metric) -> np.ndarray:
    """Which points lie on their convex hull."""
    points = metric.flattened()
    if _along_a_line(points) is not None:
        return np.ones(len(points), bool)
    near = np.zeros(len(points), bool)
    for side in ConvexHull(points).equations:
        near |= points @ side[:2] + side[2] > -1e-9 * np.ptp(points)
    return near


def within_steps(pairs: Pairs, size: int, steps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs joined by a path of at most `steps` links, with the length of the shortest."""
    one = sparse.csr_array((np.ones(len(pairs[0]), bool), pairs), shape=(size, size))
    one = one + one.T
    if steps > 1:  # on a plane, the count within k steps grows as k squared
        limits.require_links(size * min(one.nnz / size * steps * (steps + 1) / 2, size) / 2)
    reached, frontier, found = one + sparse.eye(size, dtype=bool), one, [sparse.triu(one, 1, "coo")]
    while len(found) < steps and frontier.nnz:
        frontier = (frontier @ one) > reached
        reached = reached + frontier
        found.append(sparse.triu(frontier, 1, "coo"))
    order = np.repeat(np.arange(1, len(found) + 1), [ring.nnz for ring in found])
    return np.concatenate([ring.row for ring in found]), np.concatenate([ring.col for ring in found]), order


def _along_a_line(points: np.ndarray) -> np.ndarray | None:
    """The order of the points if they lie on one line, which has no triangles."""
    centred = points - points.mean(axis=0)
    _, spread, axes = np.linalg.svd(centred, full_matrices=False)
    return np.argsort(centred @ axes[0]) if len(points) < 3 or spread[1] <= 1e-9 * spread[0] else None


def _once(first: np.ndarray, second: np.ndarray, size: int) -> Pairs:
    low, high = np.minimum(first, second).astype(np.int64), np.maximum(first, second)
    first, second = np.divmod(np.unique((low * size + high)[low != high]), size)
    return first, second
