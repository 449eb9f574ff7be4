"""Links between points. Ties are all kept or broken by position, so the order of the rows never matters."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import ConvexHull, Delaunay, KDTree

from geoauto._graph.metric import EARTH_RADIUS, Metric
from geoauto._runtime import limits

Pairs = tuple[np.ndarray, np.ndarray]
_TIE = 1 + 1e-9
_SAME_SPOT = 1e-9  # of the extent; reprojecting a point and back moves it by less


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


def reach_of_nearest(metric: Metric, count: int) -> np.ndarray:
    """How far each point has to look for its nearest few."""
    points = metric.positions
    return np.ravel(KDTree(points).query(points, [min(count + 1, len(points))])[0])


def build_delaunay(metric: Metric) -> Pairs:
    """The Delaunay triangulation. Points that coincide, or all but, share their links and are linked to each other."""
    points, spot = _spots(metric.flattened())
    along = _along_a_line(points)
    if along is None:
        triangles = Delaunay(points)
        first, second = triangles.simplices.ravel(), np.roll(triangles.simplices, 1, axis=1).ravel()
        corner = np.arange(len(points))
        corner[triangles.coplanar[:, 0]] = triangles.coplanar[:, 2]  # too near a corner for Qhull to tell apart
        spot = corner[spot]
    else:
        first, second = along[:-1], along[1:]
    sharing = np.bincount(spot.ravel())
    limits.require_links(float((sharing**2).sum()) * 3)
    if sharing.max() == 1 and spot.size == len(points):  # as is usual, each point has a place to itself
        point_at = np.argsort(spot.ravel())
        return _once(point_at[first], point_at[second], spot.size)
    spots = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(len(points),) * 2) + sparse.eye(len(points))
    at = sparse.csr_array((np.ones(spot.size), (np.arange(spot.size), spot)), shape=(spot.size, len(points)))
    linked = sparse.coo_array(at @ spots @ at.T)
    return _once(linked.row, linked.col, spot.size)


def _spots(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct places, and each point's."""
    _, first, spot = np.unique(points[:, 0] + 1j * points[:, 1], return_index=True, return_inverse=True)
    points = points[first]
    twins = KDTree(points).query_pairs(_SAME_SPOT * np.ptp(points), output_type="ndarray")
    same = sparse.coo_array((np.ones(len(twins)), tuple(twins.T)), shape=(len(points),) * 2)
    group = csgraph.connected_components(same, directed=False)[1]
    return points[np.unique(group, return_index=True)[1]], group[spot.ravel()]


def depth_in_hull(metric: Metric) -> np.ndarray:
    """How far each point lies inside the convex hull of them all; 0 on it."""
    points = metric.flattened()
    if _along_a_line(points) is not None:
        return np.zeros(len(points))
    depth = np.full(len(points), np.inf)
    for side in ConvexHull(points).equations:
        depth = np.minimum(depth, -(points @ side[:2] + side[2]))
    depth[depth < _SAME_SPOT * np.ptp(points)] = 0
    return depth * 2 * EARTH_RADIUS / (1 + (points**2).sum(axis=1)) if metric.spherical else depth


def spacing(positions: np.ndarray) -> float:
    """The median distance from a place to the next; infinite if there is only one."""
    places = np.unique(positions, axis=0)
    return float(np.median(KDTree(places).query(places[:: max(1, len(places) // 2000)], [2])[0]))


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
    codes = np.sort((low * size + high)[low != high])  # np.unique hashes, which is many times slower on millions
    first, second = np.divmod(codes[np.diff(codes, prepend=-1) > 0], size)
    return first, second
